import { innerRoot, isInner } from "../inner-keys.js";
import { compareKeys, filterPrefix, matcher } from "../keys.js";
import { noTag, type Tag } from "../tags.js";
import type { Of } from "../wire/messages.js";
import { isBefore, successor } from "./doubts.js";
import { newestOf, type Row } from "./rows.js";
import type { Store } from "./store.js";

/** Rows looked at for one page, whether or not they match, so that no filter can hold a node for long. */
const rowsPerPageMax = 512;
const afterAnyCharacter = "\u{10ffff}\u{10ffff}";

type Current = (row: Row) => { tag: Tag; size: number; at?: number };

/** Gives nothing if the page would speak for keys that are in doubt. */
function scan(
  store: Store,
  id: number,
  from: string,
  before: string,
  wanted: (key: string) => boolean,
  current: Current,
): Of<"page"> | undefined {
  const scanned = before === successor(from) ? [] : store.rowsAfter(from, rowsPerPageMax);
  const last = scanned[rowsPerPageMax - 1]?.key;
  const end = last !== undefined && isBefore(last, before) ? last : null;
  if (store.doubts.overlap({ from, before: end === null ? before : successor(end) })) return undefined;
  const entries: Of<"page">["entries"] = [];
  for (const row of [store.get(from), ...scanned]) {
    const { tag, size, at = 0 } = current(row);
    if (tag !== noTag && isBefore(row.key, before) && wanted(row.key)) entries.push({ key: row.key, tag, size, at });
  }
  return { kind: "page", id, entries, end };
}

/** Answers a listing. `current` picks the version of a row that this layer reports. */
export function pageOf(store: Store, request: Of<"list" | "list-inner">, current: Current): Of<"page"> | undefined {
  const { id, after } = request;
  const prefix = request.kind === "list" ? filterPrefix(request.filter) : request.prefix;
  const from = compareKeys(after, prefix) < 0 ? prefix : after;
  if (request.kind === "list-inner")
    return scan(store, id, from, prefix + afterAnyCharacter, (key) => key !== after && isInner(key), current);
  const matches = matcher(request.filter);
  const before = prefix === request.filter ? successor(prefix) : prefix && prefix + afterAnyCharacter;
  const page = scan(store, id, from, before, (key) => key !== after && !isInner(key) && matches(key), current);
  // There can be far more inner keys than others, so the next page starts past them all.
  return page?.end && isInner(page.end) ? { ...page, end: innerRoot + afterAnyCharacter } : page;
}

/** Answers a peer that is healing: every key in a range, with the newest tag held, committed or not. */
export function inventoryOf(store: Store, { id, from, before }: Of<"ask-inventory">): Of<"page"> | undefined {
  return scan(store, id, from, before, () => true, newestOf);
}
