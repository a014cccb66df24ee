import { compareKeys, filterPrefix, matcher } from "../keys.js";
import { noTag, type Tag } from "../tags.js";
import { clockKey, type Of } from "../wire/messages.js";
import type { Row } from "./rows.js";
import type { Store } from "./store.js";

/** Rows looked at for one page, whether or not they match, so that no filter can hold a node for long. */
const rowsPerPageMax = 512;

/** Answers a listing request. `current` picks the version of a row that this layer reports. */
export function pageOf(
  store: Store,
  request: Of<"list">,
  current: (row: Row) => { tag: Tag; size: number },
): Of<"page"> {
  const prefix = filterPrefix(request.filter);
  const matches = matcher(request.filter);
  const starting = compareKeys(request.after, prefix) < 0;
  const hasWildcard = prefix !== request.filter;
  const scanned = hasWildcard ? store.rowsAfter(starting ? prefix : request.after, rowsPerPageMax) : [];
  const entries: Of<"page">["entries"] = [];
  for (const row of starting ? [store.get(prefix), ...scanned] : scanned) {
    const { tag, size } = current(row);
    if (tag !== noTag && row.key !== clockKey && matches(row.key)) entries.push({ key: row.key, tag, size });
  }
  const last = scanned[rowsPerPageMax - 1]?.key;
  return { kind: "page", id: request.id, entries, end: last?.startsWith(prefix) ? last : null };
}
