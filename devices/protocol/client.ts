import { clockKey } from "../../shared/inner-keys.js";
import type { Shape } from "../../shared/layout.js";
import { listPage, type Page, type Selection } from "../../shared/protocol/listing.js";
import { type Cancel, type Machine, type Network, ticks } from "../../shared/protocol/network.js";
import { type Question, type Round, Rounds } from "../../shared/protocol/rounds.js";
import { step, type Task } from "../../shared/protocol/tasks.js";
import { tombstone } from "../../shared/sealed.js";
import { clockOf, higher, noTag, type Random, type Tag, TagMint } from "../../shared/tags.js";
import type { Message } from "../../shared/wire/messages.js";
import { type ClockReading, type Guard, readClock } from "./clock.js";
import { Read, type ReadOutcome } from "./read.js";
import { Write, Writer } from "./writer.js";

/** After a quorum has flushed, how long the other reachable gateways get to drop what they hold as well. */
const flushGraceTicks = ticks(1000);

/**
 * `holder` is what the next attempt must replace. It is never below the attempt that lost, which some gateways may
 * have taken: they would refuse the next attempt for it, and two of them could keep that up for ever.
 */
export type ClaimOutcome = { readonly won: true } | { readonly won: false; readonly holder: Tag };

/** The client's side of LDS. The library runs it for itself, and a gateway runs it for its plain devices. */
export class Client implements Machine {
  readonly writer: Writer;
  private readonly gateways: Rounds;
  private readonly mint: TagMint;

  constructor(
    readonly shape: Shape,
    private readonly network: Network,
    random: Random,
    self?: string,
  ) {
    this.gateways = new Rounds(shape.gateways, network, random, self);
    this.mint = new TagMint(random, self !== undefined);
    this.writer = new Writer(shape, network, this.gateways, this.mint);
  }

  read(key: string, withValue: boolean, done: (outcome: ReadOutcome) => void): Read {
    return new Read(this.shape, this.network, this.gateways, key, withValue, done);
  }

  reading(key: string, withValue: boolean): Task<ReadOutcome> {
    return step((done) => {
      const read = this.read(key, withValue, done);
      return () => read.cancel();
    });
  }

  writing(key: string, value: Uint8Array): Task<Tag> {
    return step((done) => {
      const write = new Write(key, value, () => done(write.tag));
      this.writer.start(write);
      return () => this.writer.cancel(write);
    });
  }

  list(selection: Selection, after: string, done: (page: Page) => void): Cancel {
    return listPage(this.gateways, this.shape.gatewayQuorum, selection, after, done);
  }

  /** Every acknowledged write is committed on some member of any quorum, so a quorum's word is enough. */
  flush(done: () => void): Cancel {
    const quorum = this.shape.gatewayQuorum;
    const finish = (round: Round): void => {
      this.gateways.close(round);
      done();
    };
    const question: Question = {
      request: (id) => ({ kind: "flush", id }),
      reply: (round) => {
        if (round.answered.length === quorum) round.ticksLeft = flushGraceTicks;
        const everyone = this.gateways.reachable().every((gateway) => round.answered.includes(gateway));
        if (round.answered.length >= quorum && everyone) finish(round);
      },
      beforeRepeat(round) {
        if (round.answered.length >= quorum) finish(round);
      },
    };
    const round = this.gateways.start(question, this.shape.gateways.length, ticks(1000));
    return () => this.gateways.close(round);
  }

  readClock(guards: Guard[], done: (reading: ClockReading) => void): Cancel {
    return readClock(this.gateways, this.shape.gatewayQuorum, guards, done);
  }

  /** Repeats a request until every gateway has answered. */
  tellAll(request: (id: number) => Message, done: () => void): void {
    const everyone = this.shape.gateways.length;
    const reply = (round: Round): void => {
      if (round.answered.length < everyone) return;
      this.gateways.close(round);
      done();
    };
    this.gateways.start({ request, reply }, everyone, ticks(1000));
  }

  /** A stamp for a device's new connection, above the one that it replaces. */
  stampAbove(replaces: Tag, clock: number): Tag {
    return this.mint.next(Math.max(clockOf(replaces), clock) + 1);
  }

  /**
   * Records on a quorum that `stamp` is now this device's connection, unless a gateway knows of one after `replaces`.
   * Once it has won, the device's writes outrank every write that an earlier connection can still finish.
   */
  claim(client: string, stamp: Tag, replaces: Tag, done: (outcome: ClaimOutcome) => void): Cancel {
    const question: Question = {
      request: (id) => ({ kind: "claim", id, client, stamp, replaces }),
      reply: (round, _from, reply) => {
        if (reply.kind !== "claimed") return;
        if (reply.stamp === stamp && round.answered.length < this.shape.gatewayQuorum) return;
        this.gateways.close(round);
        if (reply.stamp !== stamp) done({ won: false, holder: higher(reply.stamp, stamp) });
        else if (replaces === noTag) done({ won: true });
        else cancel = this.passUnfinishedWrites(() => done({ won: true }));
      },
    };
    const round = this.gateways.start(question, this.shape.gateways.length, ticks(500));
    let cancel: Cancel = () => this.gateways.close(round);
    return () => cancel();
  }

  receive(from: string, message: Message): void {
    if (!this.shape.gateways.includes(from)) return;
    if (message.kind === "put-done") this.writer.acknowledge(from, message.tag);
    else if ("id" in message) this.gateways.receive(from, message);
  }

  tick(): void {
    this.gateways.tick();
    this.writer.tick();
  }

  endTurn(): void {
    this.writer.endTurn();
  }

  linkChanged(peer: string, up: boolean): void {
    this.gateways.linkChanged(peer, up);
    if (up && this.shape.gateways.includes(peer)) this.writer.linkUp(peer);
  }

  /**
   * A write's clock is one above a committed clock, and a quorum knows every committed clock. So once one above the
   * highest known is committed, new writes start above all that have their clock already.
   */
  passUnfinishedWrites(done: () => void): Cancel {
    const write = new Write(clockKey, tombstone, done);
    const cancel = this.readClock([], ({ known }) => this.writer.startAt(write, known + 1));
    return () => {
      cancel();
      this.writer.cancel(write);
    };
  }
}
