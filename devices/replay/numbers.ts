import type { DecimalMark } from "./options.js";

function notation(decimal: string, thousands: string): RegExp {
  // An ordinary space groups digits only before a fraction, since "555 123 456" is more often not a quantity.
  const grouped = String.raw`[1-9]\d{0,2}(?:(?:[${thousands}'’\u00a0\u2009\u202f]\d{3})+|(?: \d{3})+(?=[${decimal}]))`;
  return new RegExp(String.raw`^([-+−]?)(?=[${decimal}]?\d)(${grouped}|\d*)(?:[${decimal}](\d*))?([eE][-+]?\d+)?$`);
}

const notations: Record<DecimalMark, RegExp> = { point: notation(".", ","), comma: notation(",", ".") };

/** Codes with leading zeros, phone numbers and IPv4 addresses. */
const identifier = /^(?:0\d+(?:[eE]\d+)?|\+\d{8,}|\d+(?:\.\d+){3})$/;

const fullWidthNumber = /^[０-９＋－][０-９．，]*$/;

/** East Asian keyboards type full-width digits. */
export function withAsciiDigits(cell: string): string {
  return fullWidthNumber.test(cell) ? cell.normalize("NFKC") : cell;
}

/** The cell's value, or undefined if it is no number or would be altered by becoming one. */
export function numberIn(written: string, mark: DecimalMark): number | undefined {
  const cell = withAsciiDigits(written);
  const match = notations[mark].exec(cell);
  if (!match || identifier.test(cell)) return undefined;
  const [, sign, whole = "", fraction = "", exponent = ""] = match;
  const digits = `${whole.replace(/\D/g, "")}.${fraction}`;
  const size = Number(digits + exponent);
  const outOfRange = !Number.isFinite(size) || (size === 0 && /[1-9]/.test(digits));
  if (outOfRange || (exponent === "" && size > Number.MAX_SAFE_INTEGER)) return undefined;
  return sign === "-" || sign === "−" ? -size : size;
}

export function looksNumeric(cell: string): boolean {
  return notations.point.test(cell) || notations.comma.test(cell) || fullWidthNumber.test(cell);
}
