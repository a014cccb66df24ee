import { meters } from "../../shared/meters.js";
import { ticks } from "../../shared/protocol/network.js";
import type { OwedKey } from "../../shared/store/disk.js";
import type { Tag } from "../../shared/tags.js";
import type { Commits } from "./commits.js";
import type { Context } from "./context.js";
import type { Takeover } from "./takeover.js";
import type { Uploads } from "./uploads.js";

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

/** Chooses what goes to the workers. A sweep takes the latest writes from memory, and then walks the backlog on disk, oldest first. */
export class Offloads {
  private readonly inFlight = new Set<string>();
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
    private readonly uploads: Uploads,
    private readonly commits: Commits,
    private readonly takeover: Takeover,
    readonly uplinkIsUp: () => boolean,
  ) {}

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

  private hasRoom(): boolean {
    return this.inFlight.size < offloadsInFlightMax && this.bytesInFlight < offloadBytesInFlightMax;
  }

  private offload(key: string): void {
    const { store } = this.context;
    const row = store.get(key);
    if (row.owed === 0) return;
    const { tag, size } = row;
    const value = this.context.valueOf(row, tag);
    if (!value) {
      this.context.tellPeers({ kind: "fetch", key, atLeast: tag, withValue: true });
      return;
    }
    this.inFlight.add(key);
    this.bytesInFlight += size;
    const startedAt = this.context.settings.now();
    this.uploads.upload(key, tag, value, () => {
      meters.offloads.add(this.context.settings.now() - startedAt);
      this.persisted(key, tag, size);
    });
  }

  private persisted(key: string, tag: Tag, size: number): void {
    this.inFlight.delete(key);
    this.bytesInFlight -= size;
    this.finished++;
    const notice = { kind: "committed", key, tag, size, persisted: true, value: null } as const;
    this.context.tellPeers(notice);
    this.commits.adopt(notice);
  }
}
