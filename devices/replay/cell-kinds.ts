/** What a cell looks like. This only helps to find the separator and the header; it never changes a value. */
import { looksNumeric } from "./numbers.js";

/** No reading is longer, and the patterns below need not face a whole paragraph. */
const readingCharactersMax = 64;

const day = String.raw`\d{1,4}[-/.](?:\d{1,2}|[a-z]{3})[-/.]\d{1,4}|\d{1,2} [a-z]{3,9} \d{2,4}|[a-z]{3,9} \d{1,2}, \d{4}`;
const clock = String.raw`\d{1,2}:\d\d(?::\d\d(?:[.,]\d{3,9}|\.\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|gmt|[-+]\d\d:?(?:\d\d)?))?`;
const moment = new RegExp(`^(?:(?:${day})(?:[ T_]+${clock})?|${clock})$`, "i");
const measurement = /^-?\d+(?:\.\d+)? ?(?:%|°[CF]?)$/;
const gap = /^(?:|-+|\?|n\/?a|nan|null|none|nil|err|[-+]?inf(?:inity)?|#[a-z/0]+[!?]?)$/i;

const unitSymbol = "[kmµμunhcdM]?(?:m|s|g|V|A|W|Wh|Pa|bar|Hz|[lL]|J|N|S|mol|B|Ω)|[CFK]|h|min|sec|deg(?: ?[CF])?";
const unitWord = "pp[mb]|lux|lx|rpm|psi|mph|dBm?|dBA|RH|Volts|Deg ?[CF]|degrees|UTC|TS|RN|Smp|Avg|Min|Max|Tot";
const unit = new RegExp(
  String.raw`^(?:|:?[-=]+:?|\[.*\]|\(.*\)|[°%‰].{0,5}|${unitWord}|(?:${unitSymbol})(?:\^?[23²³])?(?:/\S{1,6})?)$`,
);

export function isMoment(cell: string): boolean {
  return cell.length <= readingCharactersMax && moment.test(cell);
}

/** A number, a date or a time: something that a logger measures, and that seldom names a column. */
export function isReading(cell: string): boolean {
  return cell.length <= readingCharactersMax && (looksNumeric(cell) || moment.test(cell) || measurement.test(cell));
}

/** Neither a reading nor one of the ways to write that a reading is missing. */
export function isWord(cell: string): boolean {
  return !gap.test(cell) && !isReading(cell);
}

/** Units, or the dashes that underline a header. */
export function areUnits(cells: readonly string[]): boolean {
  return cells.every((cell) => unit.test(cell));
}
