import { hasQuorum, holdBallot, lastAccepted, type Tally } from "../../../devices/protocol/ballots.js";
import { clockKey } from "../../../shared/inner-keys.js";
import type { Layout } from "../../../shared/layout.js";
import { ticks } from "../../../shared/protocol/network.js";
import { type Reply, Rounds } from "../../../shared/protocol/rounds.js";
import { runTask, step, type Task } from "../../../shared/protocol/tasks.js";
import type { Timers } from "../../../shared/protocol/timers.js";
import { clockOf, noTag, TagMint } from "../../../shared/tags.js";
import { ByteReader, ByteWriter } from "../../../shared/wire/bytes.js";
import { membershipField } from "../../../shared/wire/messages.js";
import type { Context } from "../context.js";
import { Votes } from "../votes.js";

/** More than the clock can advance while a decision spreads, so that all new gateways start from the same one. */
const clockStep = 2 ** 20;
const abandonedTicks = ticks(2000);
const backoffTicksMax = ticks(500);

function baseOf({ shape }: Context): string {
  return String(shape.layout.configuration);
}

export function forgetVoteOnNextMove(context: Context): void {
  new Votes(context).forget(clockKey, baseOf(context));
}

export function hasAcceptedMove(context: Context): boolean {
  return new Votes(context).get(clockKey, baseOf(context)).accepted !== noTag;
}

/** Decides the next configuration, by Paxos among the current gateways. Whoever has accepted one sees it through. */
export class Proposals {
  readonly gateways: Rounds;
  private isProposing = false;

  constructor(
    private readonly context: Context,
    private readonly votes: Votes,
    private readonly timers: Timers,
  ) {
    this.gateways = new Rounds(context.shape.gateways, context.network, context.random, context.self);
    if (!context.store.membership.previous) runTask(this.finishAbandoned(), () => {});
  }

  receive(from: string, reply: Reply): void {
    this.gateways.receive(from, reply);
  }

  /** Only the step after a finished configuration is taken, so at most two are ever active. */
  propose(layout: Layout): void {
    const { membership, totals } = this.context.store;
    const { cluster, domain, configuration } = membership.layout;
    if (membership.previous || layout.configuration !== configuration + 1) return;
    if (layout.cluster !== cluster || layout.domain !== domain) return;
    const out = new ByteWriter();
    const clock = totals.knownClock + clockStep;
    membershipField.write(out, { layout, previous: membership.layout, fromCloud: false, clock });
    this.begin(out.take());
  }

  private *finishAbandoned(): Task<void> {
    for (;;) {
      yield* this.timers.sleep(abandonedTicks);
      const { accepted, value } = this.votes.get(clockKey, baseOf(this.context));
      if (accepted) this.begin(value);
    }
  }

  private begin(wanted: Uint8Array): void {
    if (this.isProposing) return;
    this.isProposing = true;
    runTask(this.decide(wanted), (chosen) => {
      this.context.decided = membershipField.read(new ByteReader(chosen));
    });
  }

  private *decide(wanted: Uint8Array): Task<Uint8Array> {
    const { shape, random } = this.context;
    const mint = new TagMint(random);
    for (let clock = 1; ; yield* this.timers.sleep(1 + Math.floor(random() * backoffTicksMax))) {
      const ballot = { key: clockKey, base: baseOf(this.context), ballot: mint.next(clock), since: 0 };
      const hold = (value: Uint8Array | null): Task<Tally> =>
        step(holdBallot(this.gateways, shape.gatewayQuorum, { ...ballot, value }));
      let tally = yield* hold(null);
      if (hasQuorum(tally)) {
        const value = lastAccepted(tally.answers) ?? wanted;
        tally = yield* hold(value);
        if (hasQuorum(tally)) return value;
      }
      if (tally !== "superseded") clock = clockOf(tally.outbidBy) + 1;
    }
  }
}
