import { Shape } from "../layout.js";
import { type Membership, recodedFrom } from "../membership.js";
import type { Random } from "../tags.js";
import type { Message } from "../wire/messages.js";
import { readFromCloud } from "./cloud-read.js";
import type { Found } from "./found.js";
import { higherOfPages, listPage, type Page, type Selection } from "./listing.js";
import type { Cancel, Network } from "./network.js";
import { Rounds } from "./rounds.js";
import { all, runTask, type Step, step } from "./tasks.js";

/** One set of workers, with its code. */
export interface WorkerSet {
  readonly shape: Shape;
  readonly workers: Rounds;
}

/** The workers at one stage. While values are being coded anew, any of them may be in either of two sets. */
export class Cloud {
  readonly current: WorkerSet;
  readonly earlier: WorkerSet | undefined;
  private readonly sets: WorkerSet[];

  constructor(membership: Membership, network: Network, random: Random, shape = new Shape(membership.layout)) {
    const setOf = (of: Shape): WorkerSet => ({ shape: of, workers: new Rounds(of.workers, network, random) });
    const earlier = recodedFrom(membership);
    this.current = setOf(shape);
    this.earlier = earlier && setOf(new Shape(earlier));
    this.sets = this.earlier ? [this.current, this.earlier] : [this.current];
  }

  read(key: string, done: (found: Found) => void): Cancel {
    return this.askEach<Found>(
      ({ shape, workers }) =>
        (found) =>
          readFromCloud(shape, workers, key, found),
      (left, right) => (left.tag >= right.tag ? left : right),
      done,
    );
  }

  list(selection: Selection, after: string, done: (page: Page) => void): Cancel {
    return this.askEach<Page>(
      ({ shape, workers }) =>
        (page) =>
          listPage(workers, shape.workerQuorum, selection, after, page),
      higherOfPages,
      done,
    );
  }

  askEach<T>(ask: (set: WorkerSet) => Step<T>, merge: (left: T, right: T) => T, done: (result: T) => void): Cancel {
    if (!this.earlier) return ask(this.current)(done);
    return runTask(all(this.sets.map((set) => step(ask(set)))), (results) => done(results.reduce(merge)));
  }

  receive(from: string, message: Message): void {
    if ("id" in message) for (const { workers } of this.sets) workers.receive(from, message);
  }

  tick(): void {
    for (const { workers } of this.sets) workers.tick();
  }

  linkChanged(peer: string, up: boolean): void {
    for (const { workers } of this.sets) workers.linkChanged(peer, up);
  }
}
