import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { Dice } from "../sim/world/dice.js";
import { range } from "../support/wait.js";
import { checkProgress, longestStallMs } from "./checks.js";
import { History } from "./history.js";
import { Keys } from "./keys.js";
import { Nemesis } from "./nemesis.js";
import { readBack } from "./read-back.js";
import { recoverAll } from "./recovery.js";
import { Site } from "./site.js";
import { Tally } from "./tally.js";
import { workloads } from "./workloads/table.js";

/** One run, and all that its faults and workloads share. */
export class Trial {
  tally = new Tally();
  keys = new Keys();
  history = new History(this);
  violations = [];
  stopping = new AbortController();
  stallMs = 0;

  static async create(options) {
    const run = new Trial();
    run.dice = new Dice(options.seed);
    run.site = await Site.create(options, (crash) => run.abort(crash));
    return run;
  }

  get active() {
    return !this.stopping.signal.aborted;
  }

  newDice() {
    return new Dice(this.dice.between(0, 2 ** 31));
  }

  /** Both clocks: the history uses the first, and the nodes' logs the second. */
  note = (text) => {
    appendFileSync(
      join(this.site.cluster.dir, "chaos.log"),
      `${Math.round(performance.now())} ${Date.now()} ${text}\n`,
    );
  };

  abort(violation) {
    this.note(violation);
    this.violations.push(violation);
    this.stopping.abort();
  }

  async perform(seconds) {
    this.site.start(...this.site.cluster.ids);
    await recoverAll(this);
    const began = performance.now();
    const tasks = [...workloads.flatMap((workload) => this.startClients(workload)), new Nemesis(this).work()];
    const finished = Promise.all(tasks.map((task) => task.catch((error) => this.abort(error.stack))));
    await pause(seconds * 1000, undefined, { signal: this.stopping.signal }).catch(() => {});
    const ended = performance.now();
    this.stopping.abort();
    await finished;
    this.stallMs = longestStallMs(this.history, began, ended);
    this.violations.push(...checkProgress(this.tally, (ended - began) / 1000, this.stallMs));
    await recoverAll(this);
    await readBack(this);
  }

  startClients({ name, clients, layer, work }) {
    const { ids } = this.site.layers[layer];
    return range(clients).map((at) => work(this, this.newDice(), `${name}-${at + 1}`, ids[at % ids.length]));
  }
}
