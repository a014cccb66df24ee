import { type Decoder, decoderFor, sniffedBytesMax } from "./encoding.js";
import { badLine, counted, type Notify } from "./problems.js";

/** One row, with any line breaks inside its quotes. A file with no line ends would otherwise fill memory. */
export const rowCharactersMax = 1024 * 1024;

export interface Line {
  /** From 1, as an editor counts. */
  readonly number: number;
  readonly text: string;
}

export async function* readLines(
  chunks: AsyncIterable<Buffer>,
  encoding: string | undefined,
  notify: Notify,
): AsyncGenerator<Line> {
  let decoder: Decoder | undefined;
  let unfinished = "";
  let endedInReturn = false;
  let number = 0;

  function checkLength(draft: string): void {
    if (draft.length <= rowCharactersMax) return;
    const cause = `is longer than ${counted(rowCharactersMax, "character")}`;
    throw badLine(number + 1, cause, "Check that the file is a table with one row on each line.");
  }

  function finish(draft: string, using: Decoder): Line {
    checkLength(draft);
    number++;
    // Files that were joined carry a byte-order mark at each seam.
    return { number, text: using.finishLine(draft, number).replace(/^\ufeff/, "") };
  }

  for await (const chunk of withLongStart(chunks)) {
    decoder ??= decoderFor(chunk, encoding, notify);
    const text = decoder.write(chunk);
    if (text === "") continue;
    const drafts = text.slice(endedInReturn && text[0] === "\n" ? 1 : 0).split(/\r\n|\r|\n/);
    endedInReturn = text.endsWith("\r");
    drafts[0] = unfinished + drafts[0];
    unfinished = drafts.pop() ?? "";
    for (const draft of drafts) yield finish(draft, decoder);
    checkLength(unfinished);
  }
  unfinished += decoder?.end() ?? "";
  if (decoder && unfinished !== "") yield finish(unfinished, decoder);
}

/** A pipe may deliver its first bytes one at a time, too few to tell the encoding by. */
async function* withLongStart(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let start: Buffer | undefined = Buffer.alloc(0);
  for await (const chunk of chunks) {
    const joined: Buffer = start ? Buffer.concat([start, chunk]) : chunk;
    start = start && joined.length < sniffedBytesMax ? joined : undefined;
    if (!start) yield joined;
  }
  if (start) yield start;
}
