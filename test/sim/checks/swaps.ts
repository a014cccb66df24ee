import { Write } from "../../../devices/protocol/writer.js";
import { isConditional, noTag, type Tag, ttlOf } from "../../../shared/tags.js";
import type { Of } from "../../../shared/wire/messages.js";
import type { History } from "./history.js";
import { Violation } from "./violation.js";

/** One call of a conditional write. */
export interface Attempt {
  readonly ifVersion: Tag | null;
  /** Gets the tag of whichever of its proposals is sent. */
  readonly write: Write;
  wasRefused: boolean;
}

interface Sent {
  readonly tag: Tag;
  readonly isDeletion: boolean;
  readonly atMs: number;
  /** Missing for a plain write and for an expiry. */
  readonly attempt?: Attempt | undefined;
}

/** Strong coverability, judged from the versions that are sent, and that expiry is never early. */
export class Swaps {
  private readonly proposers = new Map<Tag, Attempt>();
  private readonly byKey = new Map<string, Map<Tag, Sent>>();

  constructor(
    private readonly history: History,
    private readonly nowMs: () => number,
    private readonly defaultTtlMs: (key: string) => number | undefined,
  ) {}

  proposed(tag: Tag, attempt: Attempt): void {
    this.proposers.set(tag, attempt);
  }

  sent({ key, tag, value }: Of<"put-data">): void {
    const versions = this.byKey.get(key) ?? new Map<Tag, Sent>();
    this.byKey.set(key, versions);
    if (versions.has(tag)) return;
    const attempt = this.proposers.get(tag);
    versions.set(tag, { tag, isDeletion: value.length === 0, atMs: this.nowMs(), attempt });
    if (attempt?.write.tag) throw new Violation("coverability", `one call wrote both ${attempt.write.tag} and ${tag}`);
    if (attempt) attempt.write.tag = tag;
    else if (isConditional(tag))
      this.history.beginWrite("expiry", Object.assign(new Write(key, value, () => {}), { tag }), 0);
  }

  /** A conditional write must follow its base with nothing between. So no version has two successors. */
  check(): void {
    for (const [key, versions] of this.byKey) {
      const sorted = [...versions.values()].sort((left, right) => (left.tag < right.tag ? -1 : 1));
      for (const [at, { tag, attempt, atMs }] of sorted.entries()) {
        if (!isConditional(tag)) continue;
        const base = sorted[at - 1] ?? { tag: noTag, isDeletion: true, atMs: 0 };
        if (attempt?.wasRefused) throw new Violation("coverability", `${tag} of ${key} was refused, and written`);
        if (attempt && !(attempt.ifVersion === null ? base.isDeletion : base.tag === attempt.ifVersion))
          throw new Violation("coverability", `${tag} of ${key} named ${attempt.ifVersion}, and follows ${base.tag}`);
        const ttlMs = base.isDeletion ? undefined : (ttlOf(base.tag) ?? this.defaultTtlMs(key));
        if (!attempt && !(ttlMs && atMs >= base.atMs + ttlMs))
          throw new Violation("expiry", `${base.tag} of ${key} was removed after ${atMs - base.atMs} ms of ${ttlMs}`);
      }
    }
  }
}
