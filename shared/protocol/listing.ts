import { compareKeys } from "../keys.js";
import type { KeyRange } from "../store/doubts.js";
import { higher, noTag, type Tag } from "../tags.js";
import type { Of } from "../wire/messages.js";
import { type Cancel, patienceTicks } from "./network.js";
import type { Question, Rounds } from "./rounds.js";

export interface Listed {
  readonly key: string;
  /** The highest tag that the quorum reported, and the size that goes with it. */
  readonly tag: Tag;
  readonly size: number;
  /** When a worker stored it. Gateways give 0. */
  readonly at: number;
  /** If the quorum disagrees, only a read can tell whether the key exists. */
  readonly disputed: boolean;
}

/** A topic filter, or the inner keys with some prefix. */
export type Selection = string | { readonly prefix: string };

export interface Page {
  /** In key order, tombstones included. */
  readonly entries: Listed[];
  /** Where the next page starts, or null after the last. */
  readonly end: string | null;
}

/** Merges only as far as the shortest page reaches: past that, a member's silence does not mean absence. */
function merge(pages: readonly Of<"page">[]): Page {
  const ends = pages.flatMap((page) => (page.end === null ? [] : [page.end]));
  const end = ends.sort(compareKeys)[0] ?? null;
  const byKey = new Map<string, { tag: Tag; size: number; at: number; agreeing: number }>();
  for (const { key, tag, size, at } of pages.flatMap((page) => page.entries)) {
    if (end !== null && compareKeys(key, end) > 0) continue;
    const seen = byKey.get(key) ?? { tag: noTag, size: 0, at: 0, agreeing: 0 };
    if (tag === seen.tag) seen.agreeing++;
    else if (higher(tag, seen.tag) === tag) byKey.set(key, { tag, size, at, agreeing: 1 });
  }
  const entries = [...byKey].map(([key, { tag, size, at, agreeing }]) => ({
    key,
    tag,
    size,
    at,
    disputed: agreeing < pages.length,
  }));
  return { entries: entries.sort((left, right) => compareKeys(left.key, right.key)), end };
}

/** Lists one page from a quorum of either layer. */
export function listPage(
  layer: Rounds,
  quorum: number,
  selection: Selection,
  after: string,
  done: (page: Page) => void,
): Cancel {
  const request = (id: number): Of<"list" | "list-inner"> =>
    typeof selection === "string"
      ? { kind: "list", id, filter: selection, after }
      : { kind: "list-inner", id, prefix: selection.prefix, after };
  return gatherPage(layer, quorum, request, done);
}

/** The first page of all that a healing node's peers hold in a range. */
export function inventoryPage(peers: Rounds, count: number, range: KeyRange, done: (page: Page) => void): Cancel {
  return gatherPage(peers, count, (id) => ({ kind: "ask-inventory", id, ...range }), done);
}

function gatherPage(layer: Rounds, quorum: number, request: Question["request"], done: (page: Page) => void): Cancel {
  const pages = new Map<string, Of<"page">>();
  const question: Question = {
    request,
    reply(round, from, reply) {
      if (reply.kind !== "page") return;
      pages.set(from, reply);
      if (pages.size < quorum) return;
      layer.close(round);
      done(merge([...pages.values()]));
    },
  };
  const round = layer.start(question, layer.members.length, patienceTicks(0));
  return () => layer.close(round);
}
