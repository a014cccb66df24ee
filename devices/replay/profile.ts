import { isReading, isWord } from "./cell-kinds.js";
import { type CellRecord, filledWidth, hasCommentMark } from "./records.js";

/** What the data rows of a sample look like, learned from its later part, away from titles and names. */
export interface Profile {
  readonly width: number;
  /** The width without the columns at the end that are always empty. */
  readonly usedWidth: number;
  readonly typicalRows: readonly CellRecord[];
  /** The indexes of the columns that hold mostly numbers, dates or times. */
  readonly readingColumns: readonly number[];
}

export function profileOf(records: readonly CellRecord[]): Profile {
  const uncommented = records.filter((record) => !hasCommentMark(record));
  const candidates = uncommented.length > 1 ? uncommented : records;
  const withReadings = candidates.filter((record) => record.cells.some(isReading));
  const rows = withReadings.length > 0 ? withReadings : candidates;
  // Later and wider rows count for more, so that a short table outweighs the settings listed above it.
  const width = commonestWidth(rows, (record, index) => (index + 1) * record.cells.length);
  const fitting = rows.filter((record) => record.cells.length === width);
  const typicalRows = fitting.slice(Math.floor(fitting.length / 2));
  const readingColumns = Array.from({ length: width }, (_, column) => column).filter((column) => {
    const cells = typicalRows.map((record) => record.cells[column] ?? "");
    const readings = cells.filter(isReading).length;
    return readings > 0 && readings >= cells.filter(isWord).length;
  });
  return { width, usedWidth: Math.max(0, ...fitting.map(filledWidth)), typicalRows, readingColumns };
}

/** A tie goes to the wider. */
export function commonestWidth(
  records: readonly CellRecord[],
  weigh: (record: CellRecord, index: number) => number = () => 1,
): number {
  const weights = new Map<number, number>();
  records.forEach((record, index) => {
    weights.set(record.cells.length, (weights.get(record.cells.length) ?? 0) + weigh(record, index));
  });
  return [...weights].sort((left, right) => right[1] - left[1] || right[0] - left[0])[0]?.[0] ?? 0;
}

/** The record's cells in the columns where data rows hold readings. */
export function readingCells(record: CellRecord, profile: Profile): string[] {
  return profile.readingColumns.map((column) => record.cells[column] ?? "");
}
