import { describe, mergeEntries, type Recorded, type Segment, unpackEntries } from "../shared/history/segments.js";
import type { Found } from "../shared/protocol/found.js";
import type { Listed } from "../shared/protocol/listing.js";
import { startOfClock } from "../shared/tags.js";

const segmentsAheadMax = 32;
const bytesAheadMax = 8 * 1024 * 1024;

/** In milliseconds since 1970. `from` is included, and `to` is not. */
export interface TimeRange {
  readonly from: number;
  readonly to: number;
}

export interface SegmentSource {
  /** The pages of one key's segments. Each call lists afresh. */
  list(tailsOnly: boolean): AsyncIterable<Listed[]>;
  read(name: string): Promise<Found>;
}

export interface Archived extends Recorded {
  readonly persistedAt: number;
}

/** What the workers hold of one key's history, before any closed segment is read. */
export interface HistoryIndex {
  /** By first version. */
  readonly segments: (Segment & { readonly size: number })[];
  readonly tailEntries: Archived[];
}

export async function readSegment(source: SegmentSource, name: string): Promise<Archived[]> {
  const { value, persistedAt = 0 } = await source.read(name);
  return value ? unpackEntries(value).map((entry) => ({ ...entry, persistedAt })) : [];
}

/** Tails are read first. Whatever has left one by then is in a closed segment that the second listing shows. */
export async function indexHistory(source: SegmentSource, { from, to }: TimeRange): Promise<HistoryIndex> {
  const tails: Archived[][] = [];
  for await (const page of source.list(true))
    tails.push(...(await Promise.all(page.map(({ key }) => readSegment(source, key)))));
  const segments: HistoryIndex["segments"] = [];
  for await (const page of source.list(false)) {
    for (const { key, size, disputed } of page) {
      const segment = describe(key);
      if ("tailOf" in segment || (size === 0 && !disputed)) continue;
      if (segment.newestTime >= from && segment.oldestTime < to) segments.push({ ...segment, size });
    }
  }
  segments.sort((left, right) => left.firstClock - right.firstClock);
  return { segments, tailEntries: mergeEntries(...tails) };
}

/** Batches of entries in version order, once each. It reads a little ahead of its consumer. */
export async function* readHistory(source: SegmentSource, range: TimeRange): AsyncGenerator<Archived[]> {
  const { segments, tailEntries } = await indexHistory(source, range);
  const inRange = ({ time }: Archived): boolean => time >= range.from && time < range.to;
  let held = tailEntries;
  for (let next = 0; next < segments.length; ) {
    const start = next;
    for (let bytes = 0; next < segments.length && next - start < segmentsAheadMax && bytes < bytesAheadMax; next++)
      bytes += segments[next]?.size ?? 0;
    const batch = await Promise.all(segments.slice(start, next).map(({ name }) => readSegment(source, name)));
    held = mergeEntries(held, ...batch);
    const unread = segments[next];
    if (!unread) break;
    const bound = startOfClock(unread.firstClock);
    const ready = held.findLastIndex(({ tag }) => tag < bound) + 1;
    yield held.splice(0, ready).filter(inRange);
  }
  yield held.filter(inRange);
}
