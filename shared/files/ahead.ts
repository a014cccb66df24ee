/** Chunks that one transfer has in flight. It bounds the transfer's memory. */
const chunksInFlightMax = 8;

/** The results of `work` in order, with the next few already started. */
export async function* ahead<Item, Result>(
  items: AsyncIterable<Item> | Iterable<Item>,
  work: (item: Item) => Promise<Result>,
): AsyncGenerator<Result> {
  const started: Promise<Result>[] = [];
  for await (const item of items) {
    const result = work(item);
    // A failure surfaces in its turn, and must not count as unhandled until then.
    result.catch(() => {});
    if (started.push(result) === chunksInFlightMax) yield await (started.shift() as Promise<Result>);
  }
  for (const result of started) yield await result;
}
