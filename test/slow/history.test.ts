import { randomBytes } from "node:crypto";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { get } from "node:http";
import { join } from "node:path";
import { parse, stringify } from "smol-toml";
import { afterEach, expect, test } from "vitest";
import { connect } from "../../dist/cloud/index.js";
import { Cluster } from "../support/cluster.js";
import { serve } from "../support/operator.js";
import { collect, range, until } from "../support/wait.js";

let cluster: Cluster;
afterEach(() => cluster.destroy());

async function succeeds(args, input) {
  const { code, stdout, stderr } = await cluster.run(args, input);
  expect(code, stderr).toBe(0);
  return stdout;
}

/** LEDGE_TEST_TABLE may name a real table whose first two columns are reading and mote_id. */
function table() {
  if (process.env.LEDGE_TEST_TABLE) return readFileSync(process.env.LEDGE_TEST_TABLE, "utf8").trim().split(/\r?\n/);
  const figure = (middle) => (middle + Math.random() * 5).toFixed(2);
  const rowsOf = (mote) => range(4690).map((at) => `${at + 1},${mote},${mote % 2},${figure(40)},${figure(25)},0`);
  return ["reading,mote_id,indoor,humidity,temperature,label", ...[1, 2, 3, 4].flatMap(rowsOf)];
}

test("history is whole and in order after an outage of the workers and a killed gateway", async () => {
  cluster = await Cluster.start({ flags: ["--history", "#"] });
  const [header, ...rows] = table();
  const replay = (from, to) => {
    const part = rows.slice(Math.floor(rows.length * from), Math.floor(rows.length * to));
    return succeeds(["replay", "-", "--key", "lab/{mote_id}", "--timeout", 60], [header, ...part, ""].join("\n"));
  };
  await replay(0, 1 / 3);
  await cluster.stop(...cluster.workers);
  await replay(1 / 3, 1 / 2);
  await cluster.kill("g2");
  await replay(1 / 2, 2 / 3);
  await cluster.start(...cluster.workers);
  await replay(2 / 3, 1);
  await succeeds(["flush"]);
  await cluster.stop("g1", "g3");

  let rawBytes = 0;
  for (const mote of new Set(rows.map((row) => row.split(",")[1]))) {
    const lines = (await succeeds(["history", `lab/${mote}`, "--json"])).trim().split("\n");
    const entries = lines.map((line) => JSON.parse(line));
    const written = rows.map((row) => row.split(",")).filter((cells) => cells[1] === mote);
    expect(entries.map(({ value }) => JSON.parse(value).reading)).toEqual(written.map(([reading]) => Number(reading)));
    rawBytes += entries.reduce((sum, { key, value }) => sum + key.length + value.length, 0);
    console.log(`lab/${mote}: ${entries.length} rows in order`);
  }
  const diskBytes = () => cluster.workers.reduce((sum, id) => sum + cluster.diskBytes(id), 0);
  const running = diskBytes();
  await cluster.stop(...cluster.workers);
  console.log(`${rawBytes} raw bytes; workers hold ${running} while they run, and ${diskBytes()} once stopped`);
  expect(diskBytes() / rawBytes).toBeLessThanOrEqual(3.5);
});

test("a history answer that loses its quorum part-way is cut off, and a later one is a 504", async () => {
  cluster = await Cluster.start({ gateways: 1, workers: 4, flags: ["--history", "#"] });
  const store = await cluster.connect();
  for (const _ of range(40)) await store.put("big", randomBytes(1024 * 1024));
  await store.flush();
  const response = await new Promise((resolve) => get(cluster.httpUrl("w1", "/v1/history/big"), resolve));
  expect(response.statusCode).toBe(200);
  await cluster.kill("w3", "w4");
  const [late] = await Promise.all([
    fetch(cluster.httpUrl("w1", "/v1/values/big")),
    expect(collect(response)).rejects.toThrow("aborted"),
  ]);
  expect([late.status, (await late.json()).message]).toEqual([504, expect.stringContaining("w3")]);
});

test("a reader that stops taking events is told of its gap, and closed streams free their places", async () => {
  cluster = await Cluster.start({ gateways: 1, workers: 1 });
  const store = await cluster.connect();
  const open = () => new Promise((resolve) => get(cluster.httpUrl("w1", "/v1/events"), resolve));
  const streams = await Promise.all(range(257).map(open));
  expect(streams.filter(({ statusCode }) => statusCode === 503)).toHaveLength(1);
  for (const stream of streams) stream.destroy();
  const stalled = await until("a place is free", () => open().then((stream) => stream.statusCode === 200 && stream));
  await Promise.all(range(400).map((at) => store.put(`large/${at}`, "x".repeat(65_536))));
  await store.flush();
  await Promise.all(range(21_000).map((at) => store.put(`small/${at}`, "x")));
  await store.flush();
  expect(
    Buffer.concat(await collect(stalled))
      .toString()
      .slice(-300),
  ).toMatch(/event: gap\ndata: .*LIMIT_EXCEEDED/);
});

test("retention by count drops the oldest segments", async () => {
  cluster = await Cluster.create({ gateways: 1, workers: 1, flags: ["--history", "#"] });
  cluster.editConfig((text) => `history_entries = 100\n${text.replace(/^history_entries.*\n/m, "")}`);
  await cluster.start(...cluster.ids);
  const store = await cluster.connect();
  await Promise.all(range(1000).map((at) => store.put("k", `${at} ${randomBytes(500).toString("hex")}`)));
  await store.flush();
  const cloud = await connect({ workers: [cluster.url("w1")] });
  cluster.cleanups.push(() => cloud.close());
  const kept = await until("old entries are gone", async () => {
    const entries = await collect(cloud.history("k"));
    return entries.length < 200 && entries.map((entry) => Number.parseInt(entry.text(), 10));
  });
  expect(kept.slice(-100)).toEqual(range(1000).slice(-100));
});

test("one worker's address reaches the keys and history of a domain that it has no part in", async () => {
  cluster = await Cluster.create({ gateways: 2, workers: 2, flags: ["--history", "#"] });
  const config = parse(readFileSync(join(cluster.dir, "ledge.toml"), "utf8"));
  config.gateways[1].domain = "second";
  config.domains = [{ name: "second", prefix: "b/", workers: ["w2"] }];
  for (const name of ["ledge.toml", ...cluster.ids]) rmSync(join(cluster.dir, name), { recursive: true });
  writeFileSync(join(cluster.dir, "plan.toml"), stringify(config));
  await succeeds(["init", "--from", join(cluster.dir, "plan.toml")]);
  await serve(cluster, ...cluster.ids);
  const store = await cluster.connect();
  const keys = ["a", "b", ...range(600).map((at) => `b/${1000 + at}`), "c"];
  await Promise.all([store.put("b/1000", "first"), ...keys.map((key) => store.put(key, key))]);
  await store.flush();
  const cloud = await connect({ workers: [cluster.url("w1")] });
  cluster.cleanups.push(() => cloud.close());
  expect(await collect(cloud.keys())).toEqual(keys);
  expect((await collect(cloud.history("b/1000"))).map((entry) => entry.text())).toEqual(["first", "b/1000"]);
  expect(await (await fetch(cluster.httpUrl("w1", "/v1/values/b/1001"))).text()).toBe("b/1001");
});
