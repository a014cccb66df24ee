import { isMoment } from "./cell-kinds.js";
import { badLine, counted } from "./problems.js";
import { type CellRecord, filledWidth } from "./records.js";

/** R quotes the row's number and leaves other numbers bare. Other writers treat all numbers alike. */
const quotedCountThenBareNumber = /^"\d+"(?:[^"]|"[^"]*")*?[,;\t]-?[\d.]+[,;\t]/;

/**
 * Whether each row starts with a name that the header lacks, as R writes tables. The other reading of a header
 * that is one short, an unnamed last column, would put every value under another name, so this needs evidence.
 */
export function detectRowNames(header: CellRecord, rows: readonly CellRecord[]): boolean {
  const [first] = rows;
  const named = filledWidth(header);
  const longer = rows.filter((row) => row.cells.length > header.cells.length);
  if (!first || longer[0] !== first || longer.length * 2 <= rows.length) return false;

  const distinct = new Set(longer.map((row) => row.cells[0])).size === longer.length;
  const quoted = [header, ...longer].every((record) => record.raw.trimStart().startsWith('"'));
  const timeColumn = header.cells.findIndex((name) => /date|time/i.test(name));
  const timeAt = (shift: number): boolean => timeColumn >= 0 && isMoment(first.cells[timeColumn + shift] ?? "");
  const timeIsShifted = timeAt(1) && !timeAt(0);
  if (longer.every((row) => filledWidth(row) <= named)) {
    // Either each row ends in a stray separator, or there are row names and the last column is empty.
    return distinct && (timeIsShifted || (quoted && longer.every((row) => quotedCountThenBareNumber.test(row.raw))));
  }
  if (filledWidth(first) > named + 1) return false;
  if (timeIsShifted || (quoted && distinct && !timeAt(0))) return true;

  const cause = `has ${counted(named + 1, "cell")}, but the header on line ${header.line} has ${counted(named, "name")}`;
  const fix =
    "Use --row-names if the first cell is the one without a name, --no-row-names if the last is, " +
    `or --no-header if line ${header.line} is a title.`;
  throw badLine(first.line, cause, fix);
}
