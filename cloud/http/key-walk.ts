import { compareKeys, filterProblem } from "../../shared/keys.js";
import { payloadBytesOf } from "../../shared/sealed.js";
import type { KeyRow } from "../dashboard/shapes.js";
import type { CloudReader } from "../reader.js";

/** One request lists at most this many pages. Its answer then says where to go on. */
const pagesMax = 48;
/** Sorts after whatever follows a prefix in a key. */
const pastAnything = "\u{10ffff}\u{10ffff}";

export interface Walk {
  /** Empty, or whole levels with their last slash. */
  readonly prefix: string;
  readonly after: string;
  readonly limit: number;
  readonly wanted: (key: string) => boolean;
  /** A prefix of this key. After the key itself, the walk skips all that start with it. */
  readonly branchOf?: (key: string) => string | undefined;
}

/** A prefix close to the longest key leaves no room for wildcards, so its filter starts higher up. */
function filterUnder(prefix: string): string {
  if (prefix === "") return "#";
  return filterProblem(`${prefix}+/#`) ? filterUnder(prefix.replace(/[^/]*\/$/, "")) : `${prefix}+/#`;
}

/** The keys that have a value, in order. The tree and the search list keys through this alone. */
export async function walkKeys(
  reader: CloudReader,
  { prefix, after, limit, wanted, branchOf }: Walk,
  signal: AbortSignal,
): Promise<{ keys: KeyRow[]; next: string | null }> {
  const keys: KeyRow[] = [];
  const filter = filterUnder(prefix);
  let skipped: string | undefined;
  let position = after;
  const seek = (to: string): void => {
    if (compareKeys(to, position) > 0) position = to;
  };
  // A full stop is the character before a slash.
  if (prefix !== "") seek(`${prefix.slice(0, -1)}.${pastAnything}`);
  for (let pages = 0; pages < pagesMax; pages++) {
    const { entries, end } = await reader.list(filter, position, { signal });
    for (const { key, tag, size, disputed } of entries) {
      if ((skipped && key.startsWith(skipped)) || !key.startsWith(prefix) || !wanted(key)) continue;
      const settled = disputed ? await reader.get(key, { signal }) : undefined;
      if (settled === null || (!settled && size === 0)) continue;
      if (keys.length === limit) return { keys, next: position };
      keys.push({ key, version: settled?.version ?? tag, size: settled?.value.length ?? payloadBytesOf(size) });
      skipped = branchOf?.(key);
      seek(skipped ? skipped + pastAnything : key);
    }
    if (end === null || (!end.startsWith(prefix) && compareKeys(end, prefix) > 0)) return { keys, next: null };
    seek(end);
  }
  return { keys, next: position };
}
