import { workloads } from "./workloads/table.js";

const stallMsMax = 20_000;

/** A cloud read gives a value that was written, and none older than what was known when a finished flush began. */
export function* checkCloud({ operations, cloudReads, flushes }) {
  const byKey = new Map();
  for (const operation of operations) {
    if (!byKey.has(operation.key)) byKey.set(operation.key, []);
    byKey.get(operation.key).push(operation);
  }
  for (const read of cloudReads.filter(({ end }) => end !== undefined)) {
    const others = byKey.get(read.key) ?? [];
    const flushedAt = flushes.findLast(({ end }) => end < read.start)?.start ?? -Infinity;
    const gave = `Key "${read.key}": at ${read.start} the cloud gave ${read.value} (version "${read.version}")`;
    const newer = others.find(({ end, version }) => end < flushedAt && version > read.version);
    const twin = others.find(({ version, value }) => version === read.version && value !== read.value);
    const isWritten = others.some(({ kind, value }) => kind === "write" && value === read.value);
    if (newer) yield `${gave}, though version "${newer.version}" was flushed.`;
    if (twin) yield `${gave}, though that version is ${twin.value}.`;
    if (read.value !== null && !isWritten) yield `${gave}, which nobody wrote.`;
  }
}

/** The longest time in which no write was acknowledged. */
export function longestStallMs({ operations }, from, to) {
  const ends = operations.filter(({ kind, end }) => kind === "write" && end < to).map(({ end }) => end);
  const times = [from, ...ends.sort((a, b) => a - b), to];
  return times.reduce((longest, time, at) => Math.max(longest, time - (times[at - 1] ?? time)), 0);
}

/** A cluster that answers nothing would pass every other check. */
export function* checkProgress(tally, seconds, stallMs) {
  if (stallMs > stallMsMax) yield `No write was acknowledged for ${Math.round(stallMs)} ms.`;
  for (const [label, rate] of workloads.flatMap(({ leastPerMinute }) => Object.entries(leastPerMinute))) {
    const [done, least] = [tally.count("operations", label), Math.floor((rate * seconds) / 60)];
    if (done < least) yield `Too little progress: "${label}" succeeded ${done} times, and ${least} are required.`;
  }
}
