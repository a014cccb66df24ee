import { range } from "../../support/wait.js";
import { inFlight, keyOf, repeat, smallValue, throughput, times } from "../load.js";
import { peakResidentBytes, residentBytes } from "../proc.js";
import { atLeast, atMost, comparison, figure } from "../rows.js";
import { using } from "../systems/index.js";

async function putRates(ledge, from, keys, options) {
  await times(keys - from, inFlight, (at) => ledge.put(keyOf(from + at), smallValue()));
  await ledge.flush();
  const put = () => ledge.put(keyOf(Math.floor(Math.random() * keys)), smallValue());
  return repeat(ledge, options, () => throughput(options.seconds, inFlight, put));
}

async function startSeconds(cluster, id) {
  await cluster.stop(id);
  const start = performance.now();
  cluster.spawn(id);
  await cluster.reports(id, "serves", (status) => status.serving);
  const seconds = (performance.now() - start) / 1000;
  await cluster.settled();
  return seconds;
}

export function manyKeys(options) {
  const [few, many] = options.quick ? [200, 2000] : [100_000, 1_000_000];
  const named = (count) => `${count.toLocaleString("en-US")} keys`;
  return using("ledge", async (ledge) => {
    const withFew = await putRates(ledge, 0, few, options);
    const withMany = await putRates(ledge, few, many, options);
    const largest = (read) => [Math.max(...ledge.gatewayPids.map(read)) / 1e6];
    const [resident, peak] = [largest(residentBytes), largest(peakResidentBytes)];
    await ledge.flush();
    const starts = [];
    for (const _ of range(options.repeats)) starts.push(await startSeconds(ledge.cluster, "g1"));
    return [
      comparison(`Puts over ${named(many)}`, "/s", withMany, named(few), withFew, atLeast(0.7)),
      figure(`Gateway RSS, ${named(many)}`, "MB", resident, atMost(200)),
      figure(`Peak gateway RSS, ${named(many)}`, "MB", peak),
      figure(`Gateway start, ${named(many)}`, "s", starts, atMost(2)),
    ];
  });
}
