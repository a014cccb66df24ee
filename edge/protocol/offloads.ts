import { patienceTicks, ticks } from "../../shared/protocol/network.js";
import type { Question, Rounds } from "../../shared/protocol/rounds.js";
import type { OwedKey } from "../../shared/store/disk.js";
import type { Tag } from "../../shared/tags.js";
import type { Commits } from "./commits.js";
import { Confirmations, type Unconfirmed } from "./confirmations.js";
import type { Context } from "./context.js";
import type { Takeover } from "./takeover.js";

const offloadsInFlightMax = 1024;
const offloadBytesInFlightMax = 8 * 1024 * 1024;
/** These keep each turn short, so that a long backlog does not hold up live writes. */
const keysPerTurnMax = 192;
const bytesPerTurnMax = 512 * 1024;
const keysPerTickMax = 2048;
/** Unless someone waits, a long sweep is spread over its whole period, since a burst would delay live writes. */
const keysPerTickMin = 192;
/** A key goes up once a sweep, so a burst of writes to it sends only the newest. */
const sweepTicks = ticks(1000);
/** While each owed key changes this many times a sweep, what goes up is stale at once, so sweeps wait longer. */
const hotChangesPerKey = 8;
const hotSweepTicks = ticks(4000);
const backlogStart: OwedKey = { owed: 0, key: "" };

/** Write-to-L2. A sweep takes the latest writes from memory, and then walks the backlog on disk, oldest first. */
export class Offloads {
  private readonly inFlight = new Set<string>();
  private readonly confirmations: Confirmations;
  private bytesInFlight = 0;
  /** Undefined between sweeps. */
  private cursor: OwedKey | undefined;
  /** Bounded by the rows that a store leaves unfolded. */
  private latest: string[] = [];
  private mustWalkDisk = false;
  private takenFromMemory = new Set<string>();
  private ticksSinceSweep = 0;
  private changesAtSweep = 0;
  private keysThisTick = 0;
  private keysPerTick = keysPerTickMin;
  finished = 0;

  constructor(
    private readonly context: Context,
    private readonly workers: Rounds,
    private readonly commits: Commits,
    private readonly takeover: Takeover,
  ) {
    this.confirmations = new Confirmations(workers, context.shape.workerQuorum);
  }

  /** Starts the next sweep now, if none is under way. */
  hurry(): void {
    this.beginSweep();
    this.keysPerTick = keysPerTickMax;
  }

  private beginSweep(): void {
    if (this.cursor || !this.uplinkIsUp()) return;
    this.cursor = backlogStart;
    const { store } = this.context;
    this.latest = store.unfoldedOwed().map((row) => row.key);
    this.keysPerTick = Math.min(keysPerTickMax, Math.max(keysPerTickMin, (1.25 * store.totals.owedKeys) / sweepTicks));
    this.changesAtSweep = store.totals.changes;
    this.mustWalkDisk = store.totals.owedKeys > this.latest.length;
    this.takenFromMemory = new Set(this.latest);
    this.ticksSinceSweep = 0;
  }

  /** Something waits for the next sweep, though not so urgently that it should cost hot keys many more offloads. */
  hasten(): void {
    if (this.ticksSinceSweep >= sweepTicks / 2) this.hurry();
  }

  tick(): void {
    this.keysThisTick = 0;
    const uplinkIsUp = this.uplinkIsUp();
    this.takeover.tick(uplinkIsUp, this.inFlight.size > 0);
    const { changes, owedKeys } = this.context.store.totals;
    const isHot = changes - this.changesAtSweep > hotChangesPerKey * Math.max(owedKeys, keysPerTurnMax);
    if (++this.ticksSinceSweep >= (isHot ? hotSweepTicks : sweepTicks)) this.beginSweep();
  }

  endTurn(): void {
    this.confirmations.endTurn();
    if (!this.cursor || this.keysThisTick >= this.keysPerTick || !this.hasRoom() || !this.uplinkIsUp()) return;
    const bytesBefore = this.bytesInFlight;
    const startedBefore = this.inFlight.size;
    const turnIsOver = (): boolean =>
      !this.hasRoom() ||
      this.keysThisTick >= this.keysPerTick ||
      this.bytesInFlight - bytesBefore >= bytesPerTurnMax ||
      this.inFlight.size - startedBefore >= keysPerTurnMax;
    while (this.latest.length > 0) {
      if (turnIsOver()) return;
      this.consider(this.latest.pop() as string);
    }
    const page = this.mustWalkDisk ? this.context.store.owedAfter(this.cursor, keysPerTurnMax) : [];
    for (const entry of page) {
      if (turnIsOver()) return;
      this.cursor = entry;
      if (!this.takenFromMemory.has(entry.key)) this.consider(entry.key);
    }
    if (page.length === keysPerTurnMax) return;
    this.cursor = undefined;
    this.takeover.sweepEnded();
  }

  private consider(key: string): void {
    this.keysThisTick++;
    if (!this.inFlight.has(key) && this.context.store.mayBeOwed(key) && this.takeover.isMine(key)) this.offload(key);
  }

  uplinkIsUp(): boolean {
    return this.workers.reachable().length >= this.context.shape.workerQuorum;
  }

  private hasRoom(): boolean {
    return this.inFlight.size < offloadsInFlightMax && this.bytesInFlight < offloadBytesInFlightMax;
  }

  private offload(key: string): void {
    const { store, shape } = this.context;
    const row = store.get(key);
    if (row.owed === 0) return;
    const { tag, size } = row;
    const value = this.context.valueOf(row, tag);
    if (!value) {
      this.context.tellPeers({ kind: "fetch", key, atLeast: tag, withValue: true });
      return;
    }
    const fragments = shape.code.encode(value, shape.workerPositions);
    const question: Question = {
      request: (id, to) => ({
        kind: "store-fragment",
        id,
        key,
        tag,
        size,
        fragment: fragments[shape.workerPosition(to)] as Uint8Array,
      }),
      reply: (_round, from, reply) => {
        if (reply.kind !== "incarnation" || offload.acknowledged.get(from) === reply.incarnation) return;
        offload.acknowledged.set(from, reply.incarnation);
        this.confirmations.acknowledged(offload);
      },
    };
    const offload: Unconfirmed = {
      acknowledged: new Map(),
      done: false,
      lostBy: (worker) => {
        offload.acknowledged.delete(worker);
        this.workers.expectMore(round, worker, true);
      },
      confirmed: () => {
        offload.done = true;
        this.workers.close(round);
        this.persisted(key, tag, size);
      },
    };
    this.inFlight.add(key);
    this.bytesInFlight += size;
    // A link delivers or breaks, and a mended link repeats at once. So this wait can afford to suit a slow uplink.
    const round = this.workers.start(
      question,
      shape.workers.length,
      patienceTicks(this.bytesInFlight * shape.workers.length),
    );
  }

  private persisted(key: string, tag: Tag, size: number): void {
    const { shape, network } = this.context;
    this.inFlight.delete(key);
    this.bytesInFlight -= size;
    this.finished++;
    for (const worker of shape.workers) network.send(worker, { kind: "settle", key, tag, size });
    const notice = { kind: "committed", key, tag, size, persisted: true, value: null } as const;
    this.context.tellPeers(notice);
    this.commits.adopt(notice);
  }
}
