import { setTimeout as pause } from "node:timers/promises";
import { faults } from "./faults/table.js";
import { recoverAll } from "./recovery.js";

/** Applies faults until the run stops, several at once where the budget allows, and waits until all are healed. */
export class Nemesis {
  held = new Set();
  underWay = new Set();

  constructor(run) {
    this.run = run;
    this.dice = run.newDice();
  }

  async work() {
    const { run, dice } = this;
    const canFail = (layer) => run.site.layers[layer].failures > 0;
    const round = faults
      .filter(({ strikes }) => !Array.isArray(strikes) || strikes.some(canFail))
      .flatMap((fault) => Array(fault.weight).fill(fault));
    // Shuffled rounds, in place of independent draws, get every kind into a short run.
    for (let due = []; run.active; await pause(dice.between(100, 600))) {
      if (due.length === 0) due = dice.some(round, round.length);
      const victims = await this.victimsFor(due[0]);
      if (victims && run.active) this.strike(due.shift(), victims);
    }
    await Promise.all(this.underWay);
  }

  /** Undefined while the budget has no room. */
  async victimsFor({ strikes }) {
    const { site } = this.run;
    if (strikes === "no node") return [];
    if (strikes === "all nodes") return this.underWay.size === 0 ? site.cluster.ids : undefined;
    for (const name of this.dice.some(strikes, strikes.length)) {
      const { ids, failures } = site.layers[name];
      const serving = await Promise.all(ids.map(async (id) => !this.held.has(id) && (await site.status(id))?.serving));
      const sound = ids.filter((_id, at) => serving[at]);
      if (ids.length - sound.length < failures) return [this.dice.pick(sound)];
    }
    return undefined;
  }

  strike(fault, victims) {
    const { run } = this;
    const label = `${fault.name} ${victims.join(" ")}`.trim();
    run.note(label);
    run.tally.add("faults", fault.name);
    for (const id of victims) this.held.add(id);
    const work = fault
      .apply(run, run.newDice(), victims)
      .then(() => recoverAll(run, victims))
      .then(() => run.note(`healed: ${label}`))
      .catch((error) => run.abort(`After "${label}": ${error.message}`))
      .finally(() => {
        for (const id of victims) this.held.delete(id);
        this.underWay.delete(work);
      });
    this.underWay.add(work);
  }
}
