import { fetchChildren, messageOf } from "./api.js";
import type { Change, Child } from "./shapes.js";

const childrenMax = 50_000;
const levelsMax = 2000;
/** At first, branches open by themselves while the tree has fewer rows than this. */
const unfoldedRowsMax = 24;
const retryMs = 3000;

export type Row = { readonly label: string; readonly depth: number } & (
  | { readonly kind: "key"; readonly path: string; readonly size: number }
  | { readonly kind: "branch"; readonly path: string; readonly isOpen: boolean }
  /** It stands for what is missing from a list. `load` is called while it is on screen. */
  | { readonly kind: "note"; readonly path: string; readonly load?: () => void }
);

interface Level {
  readonly children: Child[];
  next: string | null;
  loading?: Promise<void> | undefined;
  error?: string | undefined;
  /** The changes that arrived during a load, which its page may not show. */
  readonly overtaking: Map<string, Change>;
}

const overtakingMax = 1000;
const pathOf = (child: Child): string => ("key" in child ? child.key : child.branch);

/** By code point, as the workers order keys. */
function isBefore(left: string, right: string): boolean {
  let at = 0;
  while (at < left.length && left[at] === right[at]) at++;
  return (left.codePointAt(at) ?? -1) < (right.codePointAt(at) ?? -1);
}

function positionOf(children: readonly Child[], path: string): number {
  let [low, high] = [0, children.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (isBefore(pathOf(children[middle] as Child), path)) low = middle + 1;
    else high = middle;
  }
  return low;
}

function prefixesOf(key: string): string[] {
  return ["", ...[...key.matchAll(/\//g)].map(({ index }) => key.slice(0, index + 1))];
}

/** The open levels of the topic tree, each loaded a page at a time. */
export class Tree {
  private readonly levels = new Map<string, Level>();
  private flattened: Row[] | undefined;
  private isUnfolding = true;

  constructor(private readonly changed: () => void) {
    this.open("");
  }

  get rows(): Row[] {
    this.flattened ??= this.flatten("", 0, []);
    return this.flattened;
  }

  toggle(branch: string): void {
    this.isUnfolding = false;
    if (!this.levels.has(branch)) this.open(branch);
    else for (const prefix of this.levels.keys()) if (prefix.startsWith(branch)) this.levels.delete(prefix);
    this.touch();
  }

  reveal(key: string): void {
    for (const prefix of prefixesOf(key)) this.open(prefix);
  }

  /** Opens the way to some key, and gives it. The demonstration's keys come first. */
  firstKey(prefix = ""): string | undefined {
    const children = this.levels.get(prefix)?.children ?? [];
    const child = children.find((one) => pathOf(one) === "demo/") ?? children[0];
    if (!child || "key" in child) return child?.key;
    this.open(child.branch);
    return this.firstKey(child.branch);
  }

  /** Each level keeps its rows until its first page has come again. */
  reload(): void {
    for (const [prefix, level] of this.levels) {
      void Promise.resolve(level.loading).then(() => this.load(prefix, level, ""));
    }
  }

  take(change: Change): void {
    const prefixes = prefixesOf(change.key);
    for (const [depth, prefix] of prefixes.entries()) {
      const level = this.levels.get(prefix);
      if (!level) return;
      if (level.loading && level.overtaking.size < overtakingMax) level.overtaking.set(change.key, change);
      const branch = prefixes[depth + 1];
      const path = branch ?? change.key;
      const at = positionOf(level.children, path);
      const present = level.children[at];
      const isListed = present !== undefined && pathOf(present) === path;
      if (change.deleted) {
        if (isListed && !branch) this.remove(prefixes, at);
      } else if (!isListed && (present || level.next === null)) {
        // A full tree lists this level again once it has room.
        const { key, version, size = 0 } = change;
        if (this.isFull()) level.next = "";
        else level.children.splice(at, 0, branch ? { branch } : { key, version, size });
        this.unfold();
        this.touch();
      }
    }
  }

  /** Removes a child of the last prefix, and each branch that this leaves empty. */
  private remove(prefixes: readonly string[], at: number): void {
    const prefix = prefixes.at(-1) ?? "";
    const level = this.levels.get(prefix);
    const siblings = this.levels.get(prefixes.at(-2) ?? "")?.children ?? [];
    level?.children.splice(at, 1);
    this.touch();
    if (prefix === "" || level?.children.length !== 0 || level.next !== null) return;
    this.levels.delete(prefix);
    const own = positionOf(siblings, prefix);
    if (siblings[own] && pathOf(siblings[own]) === prefix) this.remove(prefixes.slice(0, -1), own);
  }

  private size(): number {
    let size = 0;
    for (const { children } of this.levels.values()) size += children.length;
    return size;
  }

  private isFull(): boolean {
    return this.size() >= childrenMax;
  }

  private open(prefix: string): void {
    if (this.levels.has(prefix) || this.levels.size >= levelsMax) return;
    const level: Level = { children: [], next: "", overtaking: new Map() };
    this.levels.set(prefix, level);
    this.load(prefix, level, "");
    this.touch();
  }

  private unfold(): void {
    if (!this.isUnfolding || this.size() >= unfoldedRowsMax) return;
    const children = [...this.levels.values()].flatMap((level) => level.children);
    for (const child of children) if ("branch" in child) this.open(child.branch);
  }

  private load(prefix: string, level: Level, after: string): void {
    level.loading ??= fetchChildren(prefix, after).then(
      ({ children, next }) => {
        if (after === "") level.children.length = 0;
        level.children.push(...children);
        Object.assign(level, { next, loading: undefined, error: undefined });
        const overtaking = [...level.overtaking.values()];
        level.overtaking.clear();
        for (const change of overtaking) this.take(change);
        this.unfold();
        this.touch();
      },
      async (error) => {
        level.error = messageOf(error);
        this.touch();
        await new Promise((resolve) => setTimeout(resolve, retryMs));
        level.loading = undefined;
        this.touch();
      },
    );
  }

  private touch(): void {
    this.flattened = undefined;
    this.changed();
  }

  private flatten(prefix: string, depth: number, rows: Row[]): Row[] {
    const level = this.levels.get(prefix);
    if (!level) return rows;
    for (const child of level.children) {
      const path = pathOf(child);
      if ("key" in child) rows.push({ kind: "key", path, depth, label: path.slice(prefix.length), size: child.size });
      else {
        rows.push({ kind: "branch", path, depth, label: path.slice(prefix.length, -1), isOpen: this.levels.has(path) });
        this.flatten(path, depth + 1, rows);
      }
    }
    const { next, error } = level;
    if (next === null) return rows;
    const note = { kind: "note", path: prefix, depth } as const;
    if (this.isFull()) rows.push({ ...note, label: "Search, or close a branch, to see more." });
    else rows.push({ ...note, label: error ?? "Loading…", load: () => this.load(prefix, level, next) });
    return rows;
  }
}
