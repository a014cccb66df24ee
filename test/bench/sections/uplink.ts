import { setTimeout as pause } from "node:timers/promises";
import { range, until } from "../../support/wait.js";
import { keyOf, latency, paced, smallValue, times, valuesOf } from "../load.js";
import { atMost, comparison, figure } from "../rows.js";
import { sum } from "../stats.js";
import { using } from "../systems/index.js";
import { fill, putter } from "./store.js";

const size = 64 * 1024;
/** A call returns on a quorum. What the other nodes still send belongs to its cost. */
const stragglersMs = 250;

export async function slowUplink({ seconds, repeats }) {
  const [near, far] = [[], []];
  const work = async (ledge) => {
    const measure = async (roundTripMs) => {
      ledge.delayUplink(roundTripMs);
      const sample = await latency(seconds, putter(ledge));
      await ledge.flush();
      return sample;
    };
    await fill(ledge);
    await measure(0);
    for (const _ of range(repeats)) {
      near.push(await measure(0));
      far.push(await measure(100));
    }
  };
  await using("ledge", work, { proxied: true });
  return [comparison("Median put, 100 ms uplink", "ms", far, "no delay", near, atMost(1.1))];
}

export async function uplinkBytes({ repeats, quick }) {
  const [count, value] = [quick ? 4 : 32, valuesOf(size)];
  const write = async (ledge, first) => {
    await times(count, 8, (at) => ledge.put(keyOf(first + at), value()));
    await ledge.flush();
  };
  const read = (ledge, first) =>
    times(count, 1, async (at) => {
      if ((await ledge.get(keyOf(first + at)))?.length !== size) throw new Error("A cold get did not give its value.");
    });
  const costs = async (ledge, batch) => {
    const samples = [];
    await pause(stragglersMs);
    for (const round of range(repeats)) {
      const before = ledge.uplinkBytes;
      await batch(ledge, round * count);
      await pause(stragglersMs);
      samples.push((ledge.uplinkBytes - before) / count / size);
    }
    return samples;
  };
  const coldCosts = async (ledge) => {
    for (const round of range(repeats)) await write(ledge, round * count);
    await until("no gateway caches a value", async () => sum(await ledge.detail("cachedBytes")) === 0);
    return costs(ledge, read);
  };
  const writes = await using("ledge", (ledge) => costs(ledge, write), { proxied: true });
  const reads = await using("ledge", coldCosts, { proxied: true, flags: ["--cache-bytes", 0] });
  return [
    figure("Uplink bytes for a 64 KiB write", "sizes", writes, atMost(2.7)),
    figure("Uplink bytes for a cold 64 KiB read", "sizes", reads, atMost(2)),
  ];
}

export function hotKey({ repeats }) {
  return using("ledge", async (ledge) => {
    const offloads = async () => sum(await ledge.detail("offloads"));
    const samples = [];
    for (const _ of range(repeats)) {
      const before = await offloads();
      await paced(1000, 1000, () => ledge.put(keyOf(0), smallValue()));
      await ledge.flush();
      samples.push((await offloads()) - before);
    }
    return [figure("1,000 writes to one key in a second", "offloads", samples, atMost(20))];
  });
}
