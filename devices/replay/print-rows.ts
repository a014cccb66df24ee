import { once } from "node:events";
import type { Writable } from "node:stream";
import type { Row } from "./row-reader.js";
import { Tally } from "./tally.js";

/** Writes one JSON line a row, no faster than they are read. Gives undefined if the reader left, as `head` does. */
export async function printRows(
  rows: AsyncIterable<Row>,
  output: Writable,
  onPrinted: (count: number) => void,
): Promise<Tally | undefined> {
  const tally = new Tally();
  let failure: NodeJS.ErrnoException | undefined;
  const remember = (error: Error): void => {
    failure ??= error;
  };
  // Left in place, since the last write may fail after this function has returned.
  output.on("error", remember);
  for await (const { key, value } of rows) {
    if (failure) break;
    if (!output.write(`{"key":${JSON.stringify(key)},"value":${value}}\n`)) await once(output, "drain").catch(remember);
    tally.add(key);
    onPrinted(tally.rows);
  }
  if (!failure) await new Promise((flushed) => output.write("", flushed));
  if (failure && failure.code !== "EPIPE") throw failure;
  return failure ? undefined : tally;
}
