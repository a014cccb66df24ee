import type { ChunkId, Manifest } from "./manifest.js";

/** Replaces the base's chunks from `start` up to `end`. */
interface Edit {
  readonly start: number;
  readonly end: number;
  readonly ids: Manifest;
}

type Pair = readonly [inBase: number, inEdited: number];

/** Where each id stands, or -1 for one that is repeated. */
function placesOf(manifest: Manifest): Map<ChunkId, number> {
  const places = new Map<ChunkId, number>();
  for (const [at, id] of manifest.entries()) places.set(id, places.has(id) ? -1 : at);
  return places;
}

/** The longest run of chunks that both have exactly once and in the same order, as in patience diff. */
function anchors(base: Manifest, edited: Manifest): Pair[] {
  interface Link {
    readonly pair: Pair;
    readonly before: Link | undefined;
  }
  const inEdited = placesOf(edited);
  const ends: Link[] = [];
  for (const [id, from] of placesOf(base)) {
    const to = inEdited.get(id) ?? -1;
    if (from < 0 || to < 0) continue;
    let low = 0;
    for (let high = ends.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if ((ends[middle] as Link).pair[1] < to) low = middle + 1;
      else high = middle;
    }
    ends[low] = { pair: [from, to], before: ends[low - 1] };
  }
  const run: Pair[] = [];
  for (let link = ends.at(-1); link; link = link.before) run.push(link.pair);
  return run.reverse();
}

function editsOf(base: Manifest, edited: Manifest): Edit[] {
  const edits: Edit[] = [];
  let [start, from] = [0, 0];
  for (const pair of [...anchors(base, edited), [base.length, edited.length] as const]) {
    let [end, to] = pair;
    while (start < end && from < to && base[start] === edited[from]) [start, from] = [start + 1, from + 1];
    while (start < end && from < to && base[end - 1] === edited[to - 1]) [end, to] = [end - 1, to - 1];
    if (start < end || from < to) edits.push({ start, end, ids: edited.slice(from, to) });
    [start, from] = [pair[0] + 1, pair[1] + 1];
  }
  return edits;
}

/** Both sides' edits of `base`, or null if they overlap. An edit that both made counts once. */
export function merge(base: Manifest, ours: Manifest, theirs: Manifest): Manifest | null {
  const edits = [...editsOf(base, ours), ...editsOf(base, theirs)].sort((left, right) => left.start - right.start);
  const parts: Manifest[] = [];
  let last: Edit | undefined;
  for (const edit of edits) {
    if (last && edit.start <= last.end) {
      if (edit.start === last.start && edit.end === last.end && edit.ids.join() === last.ids.join()) continue;
      // Nothing says on which side of the other's edit an insertion belongs.
      if (edit.start < last.end || edit.start === edit.end || last.start === last.end) return null;
    }
    parts.push(base.slice(last?.end ?? 0, edit.start), edit.ids);
    last = edit;
  }
  parts.push(base.slice(last?.end ?? 0));
  return parts.flat();
}
