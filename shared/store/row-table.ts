import { compareKeys } from "../keys.js";
import { damaged, decodeChecked, encodeChecked } from "./checksums.js";
import type { Disk, DiskRow } from "./disk.js";
import { emptyRow, newestOf, type Row, rowBody } from "./rows.js";

/** No key is empty, so the empty string can name both the head of the chain and its end. */
const head = "";
const end = "";

export interface Linked {
  readonly row: Row;
  readonly next: string;
}

export function decodeRow({ key, body }: DiskRow): Linked {
  const { tag, size, owed, versions, seq, next } = decodeChecked(rowBody, body, key);
  return { row: { key, tag, size, owed, versions, seq }, next };
}

/**
 * Rows in key order, each with a checksum and the name of the next. A checksum alone cannot notice a row that a
 * lookup no longer finds, but the row before it can.
 */
export class RowTable {
  constructor(private readonly disk: Disk) {}

  create(): void {
    this.write(emptyRow(head), end);
  }

  get(key: string): Row {
    const { row } = this.locate(key);
    return row.key === key ? row : emptyRow(key);
  }

  put(row: Row): void {
    const found = this.locate(row.key);
    if (found.row.key !== row.key) this.write(found.row, row.key);
    this.write(row, found.next);
  }

  after(key: string, limit: number): Row[] {
    let expected = this.locate(key).next;
    const rows = this.disk.rowsAfter(key, limit).map((stored) => {
      const { row, next } = decodeRow(stored);
      if (row.key !== expected) throw damaged("a row is missing");
      expected = next;
      return row;
    });
    if (rows.length < limit && expected !== end) throw damaged("the last rows are missing");
    return rows;
  }

  changedAfter(seq: number, limit: number): Row[] {
    return this.disk.rowsChangedAfter(seq, limit).map((stored) => decodeRow(stored).row);
  }

  /** The row of this key, or the row whose link shows that there is none. */
  private locate(key: string): Linked {
    const stored = this.disk.rowAtOrBefore(key);
    const found = stored && decodeRow(stored);
    const covers =
      found && compareKeys(found.row.key, key) <= 0 && (found.next === end || compareKeys(key, found.next) < 0);
    if (!covers) throw damaged("a row is missing");
    return found;
  }

  private write(row: Row, next: string): void {
    const { key, tag, size, owed, versions, seq } = row;
    const body = encodeChecked(rowBody, { tag, size, owed, versions, seq, next }, key);
    this.disk.putRow({ key, body }, { seq, owed, pending: newestOf(row).tag > tag });
  }
}
