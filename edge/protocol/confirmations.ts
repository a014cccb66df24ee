import { patienceTicks } from "../../shared/protocol/network.js";
import type { Question, Rounds } from "../../shared/protocol/rounds.js";

/** An offload, from its first acknowledgement until it is confirmed. */
export interface Unconfirmed {
  /** Each worker that has acknowledged, with the incarnation of its database at the time. */
  readonly acknowledged: Map<string, number>;
  done: boolean;
  confirmed(): void;
  /** This worker has lost its database since it acknowledged. */
  lostBy(worker: string): void;
}

/**
 * A quorum of acknowledgements is not enough: workers could each acknowledge, be wiped and be repaired in turn, and
 * the last acknowledgement would then leave one fragment. So the workers are asked again, after RADON. If their
 * incarnations are unchanged, they all held the version at one moment, and any later repair will find it.
 */
export class Confirmations {
  /** Bounded by the offloads in flight. One round serves all that are due in a turn. */
  private readonly due = new Set<Unconfirmed>();

  constructor(
    private readonly workers: Rounds,
    private readonly quorum: number,
  ) {}

  acknowledged(offload: Unconfirmed): void {
    if (!offload.done && offload.acknowledged.size >= this.quorum) this.due.add(offload);
  }

  endTurn(): void {
    if (this.due.size === 0) return;
    // Only an acknowledgement from before the question counts.
    let batch = [...this.due].map((offload) => ({
      offload,
      before: new Map(offload.acknowledged),
      unchanged: new Set<string>(),
    }));
    this.due.clear();
    const question: Question = {
      request: (id) => ({ kind: "ask-incarnation", id }),
      reply: (round, from, reply) => {
        if (reply.kind !== "incarnation") return;
        for (const { offload, before, unchanged } of batch) {
          if (offload.done || !before.has(from)) continue;
          if (before.get(from) !== reply.incarnation) offload.lostBy(from);
          else if (unchanged.add(from).size >= this.quorum) offload.confirmed();
        }
        batch = batch.filter(({ offload }) => !offload.done);
        if (batch.length === 0) this.workers.close(round);
      },
      // A slow uplink must not make the rounds start over for ever, so only one that a quorum has answered ends here.
      beforeRepeat: (round) => {
        if (round.answered.length < this.quorum && batch.some(({ offload }) => !offload.done)) return;
        this.workers.close(round);
        for (const { offload } of batch) this.acknowledged(offload);
      },
    };
    this.workers.start(question, this.workers.members.length, patienceTicks(0));
  }
}
