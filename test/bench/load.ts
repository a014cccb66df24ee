// tsx renames each named closure whenever one is made, so nothing that runs once for each operation may make one.
import { randomBytes } from "node:crypto";
import { setTimeout as pause } from "node:timers/promises";
import { range } from "../support/wait.js";
import { cpuSeconds } from "./proc.js";
import { percentile, sum } from "./stats.js";

export const inFlight = 256;
export const keyCount = 1000;
export const keyOf = (at) => `bench/${at}`;

/** Random, and different from one write to the next, so that no system can compress or skip one. */
export function valuesOf(size) {
  const pool = randomBytes(size + 1021);
  const values = range(1021).map((at) => pool.subarray(at, at + size));
  let next = 0;
  return () => values[next++ % values.length];
}

export const smallValue = valuesOf(256);

/** Keeps `lanes` operations in flight until `count` have been made. */
export async function times(count, lanes, operation) {
  let next = 0;
  await Promise.all(
    range(lanes).map(async () => {
      while (next < count) await operation(next++);
    }),
  );
}

/** Keeps `lanes` operations in flight for a time, and waits for the last of them. */
export async function throughput(seconds, lanes, operation) {
  const start = performance.now();
  let [count, open] = [0, true];
  const timer = setTimeout(() => (open = false), seconds * 1000);
  await Promise.all(
    range(lanes).map(async () => {
      while (open) await operation(count++);
    }),
  ).finally(() => clearTimeout(timer));
  return { count, value: count / ((performance.now() - start) / 1000) };
}

/** The median milliseconds of operations that are made one at a time. */
export async function latency(seconds, operation) {
  const taken = [];
  const end = performance.now() + seconds * 1000;
  do {
    const start = performance.now();
    await operation(taken.length);
    taken.push(performance.now() - start);
  } while (performance.now() < end);
  return { count: taken.length, value: percentile(taken, 0.5) };
}

/** Adds to a sample the cores that this process and the system's servers used while it was taken. */
export async function withCpu(system, measure) {
  const servers = () => sum(system.pids.map(cpuSeconds));
  const [serversBefore, clientBefore, start] = [servers(), process.cpuUsage(), performance.now()];
  const sample = await measure();
  const seconds = (performance.now() - start) / 1000;
  const client = sum(Object.values(process.cpuUsage(clientBefore))) / 1e6;
  return { ...sample, clientCores: client / seconds, serverCores: (servers() - serversBefore) / seconds };
}

/** The samples of each repetition, after a warm-up that is long enough for nine Node processes to compile. */
export async function repeat(system, { repeats, warmUp }, measure) {
  const warmAt = performance.now() + warmUp * 1000;
  do await measure();
  while (performance.now() < warmAt);
  const samples = [];
  while (samples.length < repeats) samples.push(await withCpu(system, measure));
  return samples;
}

/**
 * Starts operations evenly over a period, whether or not earlier ones have finished. Each one's milliseconds count
 * from when it was due, so a stall cannot hide by delaying the start.
 */
export async function paced(count, periodMs, operation) {
  const start = performance.now();
  const waits = [];
  for (let at = 0; at < count; at++) {
    const due = start + (at * periodMs) / count;
    while (performance.now() < due) await pause(1);
    const wait = operation(at).then(() => performance.now() - due);
    // A failure surfaces below, and must not count as unhandled until then.
    wait.catch(() => {});
    waits.push(wait);
  }
  return Promise.all(waits);
}
