import { isInner } from "../../shared/inner-keys.js";
import { changesOf } from "../../shared/protocol/feed.js";
import type { Machine } from "../../shared/protocol/network.js";
import { Rounds } from "../../shared/protocol/rounds.js";
import { inventoryOf, pageOf } from "../../shared/store/pages.js";
import type { Tag } from "../../shared/tags.js";
import type { Kind, Message } from "../../shared/wire/messages.js";
import { Cache } from "./cache.js";
import { CatchUp } from "./catch-up.js";
import { Claims } from "./claims.js";
import { Commits } from "./commits.js";
import type { Context } from "./context.js";
import { Flushes } from "./flushes.js";
import { Healing } from "./healing.js";
import { HistoryLog } from "./history/log.js";
import { Offloads } from "./offloads.js";
import { Reads } from "./reads.js";
import { Takeover } from "./takeover.js";
import { Watches } from "./watches.js";

const onlyReads = new Set<Kind>([
  "ask-tag",
  "ask-data",
  "stop-reading",
  "put-tag",
  "list",
  "list-inner",
  "offer",
  "watch",
  "unwatch",
]);

/** These run before the turn's disk commit, so a listener must hold back whatever it sends until after it. */
export interface GatewayListener {
  committed(key: string, tag: Tag, previous: Tag): void;
  claimed(client: string, stamp: Tag): void;
}

/** The L1 protocol: routes each message to its part, by what its sender is allowed to say. */
export class Gateway implements Machine {
  readonly claims: Claims;
  readonly commits: Commits;
  readonly offloads: Offloads;
  readonly healing: Healing;
  readonly flushes: Flushes;
  readonly history: HistoryLog;
  private readonly workers: Rounds;
  private readonly reads: Reads;
  private readonly takeover: Takeover;
  private readonly cache: Cache;
  private readonly catchUp: CatchUp;
  private readonly watches: Watches;

  constructor(
    private readonly context: Context,
    listener?: GatewayListener,
  ) {
    this.workers = new Rounds(context.shape.workers, context.network, context.random);
    this.history = new HistoryLog(context);
    this.commits = new Commits(context, this.history, (key, tag, previous) => {
      this.reads.committed(key, tag);
      if (isInner(key)) return;
      this.watches.committed(key, tag);
      listener?.committed(key, tag, previous);
    });
    this.claims = new Claims(context, (client, stamp) => listener?.claimed(client, stamp));
    this.reads = new Reads(context, this.workers, this.commits);
    this.takeover = new Takeover(context);
    this.offloads = new Offloads(context, this.workers, this.commits, this.takeover);
    this.flushes = new Flushes(context, this.offloads, this.history);
    this.cache = new Cache(context);
    this.catchUp = new CatchUp(context, this.commits);
    this.healing = new Healing(context);
    this.watches = new Watches(context);
  }

  receive(from: string, message: Message): void {
    const { gateways, workers } = this.context.shape;
    const { isReadOnly, doubts } = this.context.store;
    if (isReadOnly && !onlyReads.has(message.kind)) return;
    if (doubts.current.clocksLost && (message.kind === "ask-clock" || message.kind === "claim")) return;
    if (this.fromClient(from, message)) return;
    if (gateways.includes(from)) this.fromGateway(from, message);
    else if (workers.includes(from) && "id" in message) this.workers.receive(from, message);
  }

  tick(): void {
    const { store } = this.context;
    const writing = store.isReadOnly
      ? []
      : [store, this.commits, this.flushes, this.offloads, this.cache, this.catchUp, this.healing];
    for (const part of [...writing, this.workers, this.reads]) part.tick();
  }

  endTurn(): void {
    this.offloads.endTurn();
  }

  linkChanged(peer: string, up: boolean): void {
    this.workers.linkChanged(peer, up);
    this.healing.linkChanged(peer, up);
    if (!up) this.watches.clientLeft(peer);
  }

  private fromClient(from: string, message: Message): boolean {
    if (message.kind === "put-data") this.commits.putData(from, message);
    else if (message.kind === "ask-tag") this.reads.askTag(from, message);
    else if (message.kind === "ask-clock") this.claims.askClock(from, message);
    else if (message.kind === "put-tag") this.commits.putTag(from, message);
    else if (message.kind === "ask-data") this.reads.askData(from, message);
    else if (message.kind === "stop-reading") this.reads.stopReading(from, message);
    else if (message.kind === "list" || message.kind === "list-inner")
      this.reply(
        from,
        pageOf(this.context.store, message, (row) => row),
      );
    else if (message.kind === "flush") this.flushes.flush(from, message);
    else if (message.kind === "watch") this.watches.watch(from, message);
    else if (message.kind === "unwatch") this.watches.unwatch(from, message.id);
    else return false;
    return true;
  }

  private fromGateway(from: string, message: Message): void {
    if (message.kind === "vote") this.commits.vote(from, message);
    else if (message.kind === "committed") {
      if (message.persisted) this.takeover.heardFrom(from);
      this.commits.adopt(message);
    } else if (message.kind === "forward") this.commits.forward(from, message);
    else if (message.kind === "fetch") this.commits.fetch(from, message);
    else if (message.kind === "offloading") this.takeover.heardFrom(from);
    else if (message.kind === "archived") this.history.remove(message.key, message.tags);
    else if (message.kind === "claim") this.claims.claim(from, message);
    else if (message.kind === "release") this.claims.release(from, message);
    else if (message.kind === "ask-changes") this.reply(from, changesOf(this.context.store, message));
    else if (message.kind === "changes") this.catchUp.changes(from, message);
    else if (message.kind === "page") this.healing.receive(from, message);
    else if (message.kind === "ask-inventory") {
      this.commits.forgetVotesOf(from);
      this.reply(from, inventoryOf(this.context.store, message));
    }
  }

  private reply(to: string, message: Message | undefined): void {
    if (message) this.context.network.send(to, message);
  }
}
