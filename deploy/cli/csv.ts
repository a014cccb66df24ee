const number = /^[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?$/i;
/** A leading apostrophe counts too, so that taking one off always gives the text back. */
const formula = /^(?:['\t\r\n]|\s*[-+=@＝＋－＠])/;

function cell(text: string): string {
  const inert = formula.test(text) && !number.test(text) ? `'${text}` : text;
  return /[",;\t\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

/** One row, in which a spreadsheet finds no formula. */
export function csvRow(cells: readonly string[]): string {
  return `${cells.map(cell).join(",")}\n`;
}
