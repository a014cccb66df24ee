/** A single character, "spaces" for runs of blanks, or "none" for a table of one column. */
export type Separator = string;

export type DecimalMark = "point" | "comma";

/** Each field mirrors a flag of `ledge replay`. What is left out is worked out from the file. */
export interface ReplayOptions {
  key?: string;
  encoding?: string;
  separator?: Separator;
  decimal?: DecimalMark;
  /** False when the table has no column names. */
  header?: boolean;
  headerLine?: number;
  dataLine?: number;
  rowNames?: boolean;
  unevenRows?: "pad" | "skip";
  /** Columns whose cells stay text even when they look like numbers. */
  text?: string[];
}
