import { crc32 } from "node:zlib";
import { compareKeys } from "../keys.js";
import { ticks } from "../protocol/network.js";
import type { Tag } from "../tags.js";
import { ByteWriter } from "../wire/bytes.js";
import type { Field } from "../wire/fields.js";
import { damaged, openChecked, takeChecked } from "./checksums.js";
import type { Disk, OwedKey } from "./disk.js";
import { Notes } from "./notes.js";
import { RowTable } from "./row-table.js";
import {
  apply,
  type Change,
  change,
  emptyTotals,
  inlineBytesMax,
  type Row,
  type Totals,
  totalsBody,
  type Version,
} from "./rows.js";

/** Rows in each of the two generations of the row cache. */
const cachedRowsMax = 8192;
/** These three bound the pause of a fold, the memory that waits for it, and the replay after a crash. */
const unfoldedRowsMax = 2048;
const journalBytesMax = 8 * 1024 * 1024;
const foldTicks = ticks(500);

const journalLabel = "journal";

/**
 * A node's rows. A commit appends that turn's changes to a journal as one record, which costs a page or two however
 * many keys changed. Now and then the changed rows are folded into the table, and the journal is emptied.
 *
 * A Row that it returns belongs to the store: read it, and do not keep it past the turn.
 */
export class Store {
  readonly totals: Totals;
  private readonly table: RowTable;
  private readonly savedTotals: Notes<Totals>;
  private readonly unfolded = new Map<string, Row>();
  /** The unfolded rows that peers should hear of. Losing a cached value is no news. */
  private readonly news = new Set<Row>();
  private recent = new Map<string, Row>();
  private older = new Map<string, Row>();
  private readonly entry = new ByteWriter();
  private journalBytes = 0;
  private ticksUnfolded = 0;

  /** Writes an empty store on a blank disk. */
  static format(disk: Disk): void {
    new RowTable(disk).create();
    new Notes(disk, "store", totalsBody).set("totals", emptyTotals());
    disk.commit();
  }

  constructor(private readonly disk: Disk) {
    this.table = new RowTable(disk);
    this.savedTotals = this.notes("store", totalsBody);
    const totals = this.savedTotals.get("totals");
    if (!totals) throw damaged("its totals are missing");
    this.totals = totals;
    for (const record of [...disk.journal()]) {
      this.journalBytes += record.length;
      const input = openChecked(record, journalLabel);
      while (input.remaining > 0) this.remember(change.read(input));
    }
  }

  notes<T>(subject: string, field: Field<T>): Notes<T> {
    return new Notes(this.disk, subject, field);
  }

  /** A key that was never written has an empty row. */
  get(key: string): Row {
    let row = this.recent.get(key);
    if (row) return row;
    row = this.unfolded.get(key) ?? this.older.get(key) ?? this.table.get(key);
    this.recent.set(key, row);
    return row;
  }

  bytesOf(version: Version): Uint8Array {
    if (version.inline) return version.inline;
    const bytes = this.disk.blob(version.blob);
    if (!(bytes instanceof Uint8Array) || crc32(bytes) !== version.crc) throw damaged("a value fails its checksum");
    return bytes;
  }

  /** Holds a copy of `bytes` under a tag that the row does not hold yet, and that is not below the row's own. */
  add(key: string, tag: Tag, size: number, bytes: Uint8Array): void {
    const version: Version = { tag, size, length: bytes.length, inline: null, blob: 0, crc: 0 };
    if (bytes.length <= inlineBytesMax) version.inline = new Uint8Array(bytes);
    else {
      version.blob = this.totals.lastBlob + 1;
      version.crc = crc32(bytes);
      this.disk.putBlob(version.blob, bytes);
    }
    this.record({ kind: "add", key, version });
  }

  /** Sets the row's tag, size and debt, and lets go of the versions below that tag. */
  advance(key: string, tag: Tag, size: number, owed: number): void {
    this.record({ kind: "advance", key, tag, size, owed });
  }

  drop(key: string, tag: Tag): void {
    this.record({ kind: "drop", key, tag });
  }

  /** Current rows in key order. */
  rowsAfter(key: string, limit: number): Row[] {
    this.fold();
    return this.table.after(key, limit);
  }

  /** This and the next two see the table as of the last fold. */
  rowsChangedAfter(seq: number, limit: number): Row[] {
    return this.table.changedAfter(seq, limit);
  }

  owedAfter(after: OwedKey, limit: number): OwedKey[] {
    return this.disk.owedAfter(after, limit);
  }

  pendingAfter(key: string, limit: number): string[] {
    return this.disk.pendingAfter(key, limit);
  }

  tick(): void {
    if (this.unfolded.size > 0 && ++this.ticksUnfolded >= foldTicks) this.fold();
  }

  fold(): void {
    if (this.unfolded.size === 0) return;
    for (const row of this.news) row.seq = ++this.totals.seq;
    // In key order, neighbours share the pages that they touch.
    const rows = [...this.unfolded.values()].sort((left, right) => compareKeys(left.key, right.key));
    for (const row of rows) this.table.put(row);
    this.savedTotals.set("totals", this.totals);
    this.disk.clearJournal();
    this.unfolded.clear();
    this.news.clear();
    this.entry.take();
    this.journalBytes = 0;
    this.ticksUnfolded = 0;
  }

  /** Makes this turn's changes durable. If it throws, memory is ahead of the disk and this store must be discarded. */
  commit(): void {
    this.journalBytes += this.entry.length;
    if (this.unfolded.size >= unfoldedRowsMax || this.journalBytes >= journalBytesMax) this.fold();
    if (this.entry.length > 0) this.disk.appendJournal(takeChecked(this.entry, journalLabel));
    this.disk.commit();
    if (this.recent.size >= cachedRowsMax) {
      this.older = this.recent;
      this.recent = new Map();
    }
  }

  private record(made: Change): void {
    change.write(this.entry, made);
    for (const released of this.remember(made)) if (released.blob > 0) this.disk.deleteBlob(released.blob);
  }

  private remember(made: Change): Version[] {
    const row = this.get(made.key);
    this.unfolded.set(row.key, row);
    if (made.kind !== "drop") this.news.add(row);
    return apply(row, made, this.totals);
  }
}
