import type { Write } from "../../../devices/protocol/writer.js";
import type { Found } from "../../../shared/protocol/found.js";
import { higher, noTag, type Tag } from "../../../shared/tags.js";
import { checkHistory, type Operation } from "../../check/linearizability.js";
import { checkArchived } from "./archive.js";
import type { Ledger } from "./ledger.js";
import { Violation } from "./violation.js";

/** Judges what callers are told. Each `begin` method returns the function to call when that operation returns. */
export class History {
  private readonly reads: Operation[] = [];
  private readonly writes: { client: string; write: Write; start: number; end?: number }[] = [];
  readonly highestReturned = new Map<string, Tag>();
  private events = 0;

  constructor(
    private readonly ledger: Ledger,
    private readonly keepsHistory: (key: string) => boolean,
  ) {}

  /** Finer than simulated time, so that events within one millisecond keep their order. */
  moment(): number {
    return ++this.events;
  }

  beginWrite(client: string, write: Write, start = this.moment()): () => void {
    const entry: (typeof this.writes)[number] = { client, write, start };
    this.writes.push(entry);
    return () => {
      entry.end = this.moment();
      this.ledger.values.checkValue(write.key, write.tag, write.value);
      this.returned(client, write.key, write.tag);
    };
  }

  beginRead(client: string, key: string): (found: Found) => void {
    const start = this.moment();
    const floor = this.ledger.of(key).readFloor;
    return (found) => {
      const { tag, size } = found;
      if (tag < floor) throw new Violation("invariant 3", `${client} read "${tag}" of ${key}, below ${floor}`);
      this.checkFound(client, key, found);
      this.returned(client, key, tag);
      this.reads.push({ key, kind: "read", client, value: nameOf(tag, size), version: tag, start, end: this.moment() });
    };
  }

  beginCloudRead(client: string, key: string): (found: Found) => void {
    const floor = this.ledger.of(key).persisted;
    return (found) => {
      if (found.tag < floor) {
        throw new Violation("invariant 6", `${client} read "${found.tag}" of ${key}, though ${floor} was persisted`);
      }
      this.checkFound(client, key, found);
    };
  }

  beginFlush(client: string): () => void {
    const due = [...this.highestReturned];
    const acknowledged = this.writes.filter(({ end }) => end !== undefined).map(({ write }) => write);
    return () => {
      checkArchived(
        this.ledger,
        acknowledged.filter(({ key }) => this.keepsHistory(key)),
      );
      for (const [key, tag] of due) {
        if (this.ledger.of(key).persisted < tag)
          throw new Violation("flush", `${client}'s left ${tag} of ${key} behind`);
      }
    };
  }

  checkLinearizable(): void {
    // A write that never got a tag was never sent.
    const sent = this.writes.filter(({ write }) => write.tag !== noTag);
    const writes = sent.map(({ client, write: { key, tag, value }, start, end }): Operation => {
      return { key, kind: "write", client, value: nameOf(tag, value.length), version: tag, start, end };
    });
    const [first] = checkHistory([...writes, ...this.reads]);
    if (first) throw new Violation("linearizability", first);
  }

  private returned(client: string, key: string, tag: Tag): void {
    if (!this.ledger.of(key).isCommittedOnQuorum(tag)) {
      throw new Violation("invariant 2", `${client} returned ${tag} of ${key} before a quorum committed it`);
    }
    this.highestReturned.set(key, higher(this.highestReturned.get(key) ?? noTag, tag));
  }

  private checkFound(client: string, key: string, { tag, size, value }: Found): void {
    if (!this.ledger.of(key).wasCommitted(tag)) {
      throw new Violation("invariant 3", `${client} read ${tag} of ${key}, which was never committed`);
    }
    this.ledger.values.checkSize(key, tag, size);
    if (value) this.ledger.values.checkValue(key, tag, value);
  }
}

/** Bytes are checked against their tag already, so the tag can stand for them, even when two writes are alike. */
function nameOf(tag: Tag, size: number): string | null {
  return size === 0 ? null : tag;
}
