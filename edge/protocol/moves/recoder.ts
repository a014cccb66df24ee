import { compareKeys } from "../../../shared/keys.js";
import type { WorkerSet } from "../../../shared/protocol/cloud.js";
import { readFromCloud } from "../../../shared/protocol/cloud-read.js";
import type { Found } from "../../../shared/protocol/found.js";
import { inventoryPage, type Listed, type Page } from "../../../shared/protocol/listing.js";
import { tickMs, ticks } from "../../../shared/protocol/network.js";
import { all, runTask, step, type Task } from "../../../shared/protocol/tasks.js";
import type { Timers } from "../../../shared/protocol/timers.js";
import { successor } from "../../../shared/store/doubts.js";
import type { Notes } from "../../../shared/store/notes.js";
import { noTag } from "../../../shared/tags.js";
import type { TypeOf } from "../../../shared/wire/fields.js";
import { recodingField } from "../../../shared/wire/messages.js";
import type { Context } from "../context.js";
import { rankOf } from "../takeover.js";
import type { Uploads } from "../uploads.js";

export type Recoding = TypeOf<typeof recodingField>;

const keysAtOnceMax = 256;
const bytesAtOnceMax = 4 * 1024 * 1024;
/** What the rate limit charges for a key besides its value. */
const bytesPerKey = 512;
/** How long each gateway ahead of this one may make no progress. */
const patienceTicks = ticks(10_000);

/**
 * Copies all that the previous workers hold to the new ones, in key order. It follows those workers' own listing,
 * since no one gateway knows every persisted tag. One gateway does it, and any other can carry on from its cursor.
 */
export class Recoder {
  progress: Recoding;
  /** Until a quorum of the previous workers knows of the move, a reader there could miss what the new ones get. */
  hasSealed = false;
  private readonly saved: Notes<Recoding>;

  constructor(
    private readonly context: Context,
    private readonly earlier: WorkerSet,
    private readonly uploads: Uploads,
    private readonly timers: Timers,
  ) {
    const { coding } = context.shape.layout;
    this.saved = context.store.notes("move", recodingField);
    const saved = this.saved.get("recoding");
    this.progress = saved?.coding === coding ? saved : { coding, from: "", keys: 0, done: false };
    runTask(this.run(), () => {});
  }

  reach(progress: Recoding): void {
    const isAhead = progress.done || compareKeys(progress.from, this.progress.from) > 0;
    if (this.progress.done || !isAhead || progress.coding !== this.progress.coding) return;
    this.progress = progress;
    this.saved.set("recoding", progress);
  }

  private *run(): Task<void> {
    yield* this.list({ from: "", before: successor("") });
    this.hasSealed = true;
    while (!this.progress.done) {
      const seen = this.progress;
      const patience = rankOf(this.context, "") * patienceTicks;
      if (
        patience > 0 &&
        (yield* this.timers.until(() => this.progress !== seen || rankOf(this.context, "") === 0, patience))
      )
        continue;
      // It goes on for as long as nobody else has got further.
      for (let own = seen; own === this.progress && !own.done; this.reach(own)) own = yield* this.copyPage(own);
    }
  }

  private list(range: { from: string; before: string }): Task<Page> {
    const { shape, workers } = this.earlier;
    return step((done) => inventoryPage(workers, shape.workerQuorum, { ...range, handover: true }, done));
  }

  private *copyPage(start: Recoding): Task<Recoding> {
    const { entries, end } = yield* this.list({ from: start.from, before: "" });
    const keys = start.keys + entries.length;
    const bytesPerTick = (this.context.settings.recodeBytesPerSecond * tickMs) / 1000;
    while (entries.length > 0) {
      let count = 0;
      let bytes = 0;
      while (count < Math.min(entries.length, keysAtOnceMax) && bytes < bytesAtOnceMax)
        bytes += (entries[count++] as Listed).size + bytesPerKey;
      const pause = bytes >= bytesPerTick ? [this.timers.sleep(Math.round(bytes / bytesPerTick))] : [];
      yield* all([...entries.splice(0, count).map((entry) => this.copy(entry)), ...pause]);
    }
    return { ...start, keys, from: end === null ? "" : successor(end), done: end === null };
  }

  private *copy({ key, tag: listed }: Listed): Task<void> {
    const { shape, workers } = this.earlier;
    const row = this.context.store.get(key);
    const held = row.tag >= listed ? this.context.valueOf(row, row.tag) : null;
    const { tag, value } = held
      ? { tag: row.tag, value: held }
      : yield* step<Found>((done) => readFromCloud(shape, workers, key, done));
    if (tag !== noTag && value) yield* step<void>((done) => this.uploads.upload(key, tag, value, done));
  }
}
