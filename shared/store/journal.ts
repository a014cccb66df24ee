import type { ByteWriter } from "../wire/bytes.js";
import { openChecked, takeChecked } from "./checksums.js";
import type { Disk } from "./disk.js";
import { type Change, change } from "./rows.js";

/** A record's checksum covers the number of changes before it, so a missing record fails the next one. */
function labelOf(changesBefore: number): string {
  return `journal ${changesBefore}`;
}

export function appendToJournal(disk: Disk, entry: ByteWriter, changesBefore: number): void {
  disk.appendJournal(takeChecked(entry, labelOf(changesBefore)));
}

export function* readJournal(disk: Disk, changesFolded: number): Generator<Change> {
  let count = changesFolded;
  for (const record of [...disk.journal()]) {
    const input = openChecked(record, labelOf(count));
    for (; input.remaining > 0; count++) yield change.read(input);
  }
}
