import type { Dice } from "./world/dice.js";
import type { Host } from "./world/host.js";
import { fairWeather } from "./world/links.js";
import type { World } from "./world/world.js";

/** The time in which faults happen. Whatever is set through it never runs once it is over. */
export class Storm {
  readonly dice: Dice;
  private readonly endsAt: number;

  constructor(
    readonly world: World,
    readonly durationMs: number,
    /** Sessions, wills and claims go with a gateway's disk, so seeds with devices spare those disks. */
    readonly mayHarmGateways = false,
  ) {
    this.dice = world.dice;
    this.endsAt = world.agenda.now + durationMs;
  }

  after(delayMs: number, event: () => void): void {
    if (this.world.agenda.now + delayMs < this.endsAt) this.world.agenda.after(delayMs, event);
  }

  /** Strikes at random moments, at least once and at most `timesMax` times. */
  strikes(timesMax: number, strike: () => void): void {
    for (let left = this.dice.between(1, timesMax); left > 0; left--) {
      this.after(this.dice.between(0, this.durationMs - 1), strike);
    }
  }

  /** From a blink to longer than the protocol's timeouts. */
  outageMs(): number {
    return this.dice.between(1, this.dice.pick([20, 300, 1500, 4000]));
  }

  crashForAWhile(...hosts: Host[]): void {
    const ids = hosts.map((host) => host.id);
    this.world.crash(...ids);
    for (const id of ids) this.after(this.outageMs(), () => this.world.restart(id));
  }

  wipeForAWhile(host: Host): void {
    this.crashForAWhile(host);
    host.drive.wipe(this.world.doubtAfterWipe);
  }

  cutForAWhile(from: readonly string[], to: readonly string[], bothWays: boolean): void {
    const outageMs = this.outageMs();
    this.after(outageMs, this.world.cut({ from, to }));
    if (bothWays) this.after(outageMs, this.world.cut({ from: to, to: from }));
  }

  /** Mends everything but damage to the disks, and leaves exactly these hosts dead. */
  end(dead: readonly string[]): void {
    const { world, dice } = this;
    world.links.weather = { ...fairWeather(), delayMs: () => dice.between(1, 5) };
    world.links.cuts.clear();
    world.noticeMs = () => 1;
    for (const host of world.hosts) {
      host.turnMs = 0;
      world.setSpace(host, "plenty");
      host.beforeNextCommit = undefined;
    }
    world.crash(...dead);
    world.restart(...world.hosts.map((host) => host.id).filter((id) => !dead.includes(id)));
  }
}
