import { randomBytes } from "node:crypto";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Cluster } from "../support/cluster.js";
import { range, until } from "../support/wait.js";
import { connectCloud, Written } from "../support/written.js";

// One cluster goes through all of these in order.
let cluster: Cluster;
let written: Written;
const large = 64 * 1024;
const setRate = (bytes) =>
  cluster.editConfig((text) => `repair_bytes_per_second = ${bytes}\n${text.replace(/^repair_bytes.*\n/m, "")}`);

beforeAll(async () => {
  cluster = await Cluster.start({ flags: ["--cache-bytes", 0] });
  written = new Written(await cluster.connect());
  await Promise.all(range(60).map((at) => written.put(`large/${at}`, randomBytes(large))));
  await written.store.flush();
});
afterAll(() => cluster.destroy());

test("with no gateway running, a wiped worker downloads at most 1.1 times what it lost", async ({ annotate }) => {
  const lost = (await cluster.reports("w1", "has every key", ({ keys }) => keys === 60)).heldBytes;
  await cluster.kill(...cluster.gateways);
  await cluster.wipe("w1");
  await cluster.start("w1");
  const { heldBytes, repair } = await cluster.status("w1");
  await annotate(`downloaded ${repair.downloadedBytes} bytes for ${lost} lost`);
  expect(heldBytes).toBe(lost);
  expect(repair.downloadedBytes).toBeLessThanOrEqual(1.1 * lost);
});

test("a repair keeps to its rate, shows its progress, and resumes after kill -9", async () => {
  const rate = 200_000;
  const lost = (await cluster.status("w2")).heldBytes;
  setRate(rate);
  await cluster.wipe("w2");
  const startedAt = performance.now();
  cluster.spawn("w2");
  const partWay = await cluster.reports("w2", "is part-way", ({ repair }) => repair?.keysDone >= 10);
  // A slow machine can only make this easier to meet.
  expect(partWay.repair.downloadedBytes).toBeLessThan((rate * (performance.now() - startedAt)) / 1000 + large);
  await cluster.kill("w2");

  setRate(1024);
  cluster.spawn("w2");
  const resumed = await cluster.reports("w2", "goes on", ({ repair }) => repair?.keysDone >= 10);
  expect(resumed.heldBytes).toBeGreaterThanOrEqual(partWay.heldBytes);
  expect(resumed.repair.downloadedBytes).toBeLessThan(partWay.heldBytes);
  expect((await fetch(cluster.httpUrl("w2", "/healthz"))).status).toBe(503);
  expect((await cluster.run(["status"])).stdout).toMatch(/w2 .*not serving: repairing from its peers: \d+ keys done/);
  await cluster.kill("w2");

  setRate(32 * 1024 ** 2);
  await cluster.start("w2");
  expect((await cluster.status("w2")).heldBytes).toBe(lost);
});

test("a worker that was only away catches up from its peers", async () => {
  await cluster.kill("w3");
  await cluster.start(...cluster.gateways);
  await Promise.all(range(20).map((at) => written.put(`large/${at + 50}`, randomBytes(large + 1000))));
  await written.store.flush();
  const { heldBytes } = await cluster.reports("w1", "has every key", ({ keys }) => keys === 70);
  await cluster.kill(...cluster.gateways);
  await cluster.start("w3");
  await cluster.reports("w3", "holds as much as w1", (status) => status.keys === 70 && status.heldBytes === heldBytes);
  await cluster.start(...cluster.gateways);
});

test("after every worker is wiped in turn under writes, the cloud has each flushed key", async () => {
  let writing = true;
  const writers = range(4).map(async (writer) => {
    for (let step = 0; writing; step++) await written.put(`live/${writer}/${step % 50}`, randomBytes(1 + (step % 900)));
  });
  for (const id of cluster.workers) {
    await cluster.wipe(id);
    await cluster.start(id);
  }
  writing = false;
  await Promise.all(writers);
  await written.store.flush();
  await cluster.kill(...cluster.gateways, "w4");
  expect(await written.wrongInCloud(cluster)).toEqual([]);
  await cluster.start(...cluster.gateways, "w4");
});

test("with the uplink cut in the middle of offloads and the site destroyed, each persisted key decodes", async () => {
  const keys = range(60).map((at) => `large/${at}`);
  const newer = new Map(keys.map((key) => [key, randomBytes(large + 2000)]));
  const before = (await cluster.status("w1")).heldBytes;
  // Two workers get new fragments: too few to decode, and enough to spoil the old version if they replaced it.
  const cutOff = ["w3", "w4", "w5"];
  cluster.signal("SIGSTOP", ...cutOff);
  await Promise.all([...newer].map(([key, value]) => written.store.put(key, value)));
  await until("w1 has new fragments", async () => (await cluster.status("w1")).heldBytes > before + large);
  await cluster.kill(...cluster.gateways, ...cutOff);
  await cluster.start(...cutOff);
  await cluster.kill("w5");
  const cloud = await connectCloud(cluster);
  cluster.cleanups.push(() => cloud.close());
  for (const key of keys) {
    const { value } = await cloud.get(key);
    expect(written.values.get(key).equals(value) || newer.get(key).equals(value), key).toBe(true);
  }
});
