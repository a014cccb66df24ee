import { createCipheriv } from "node:crypto";
import { createReadStream, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Cluster } from "../support/cluster.js";
import { Device } from "../support/device.js";
import { collect, until } from "../support/wait.js";
import { connectCloud } from "../support/written.js";

/** The same on every run, so that the cuts are too. */
const noise = createCipheriv("aes-128-ctr", Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(4_000_000));
const inserted = (bytes, at, text) => Buffer.concat([bytes.subarray(0, at), Buffer.from(text), bytes.subarray(at)]);
const bytesOf = async (file) => Buffer.concat(await collect((await file).stream()));
let cluster: Cluster;
let store: Awaited<ReturnType<Cluster["connect"]>>;

beforeAll(async () => {
  cluster = await Cluster.create({ gateways: 1, workers: 1 });
  cluster.editConfig((text) => `${text}\n[[expiry]]\nfilter = "brief/#"\nseconds = 0.3\n`);
  await cluster.start(...cluster.ids);
  store = await cluster.connect();
});
afterAll(() => cluster.destroy());

test("one of the writers that name a version wins, and the others are told what is there", async () => {
  const { version } = await store.put("point", "20", { ifAbsent: true });
  const outcomes = await Promise.allSettled(
    ["a", "b", "c"].map((it) => store.put("point", it, { ifVersion: version })),
  );
  const current = await store.get("point");
  const losers = outcomes.filter(({ status }) => status === "rejected");
  expect(losers).toMatchObject([0, 1].map(() => ({ reason: { code: "VERSION_CONFLICT", current } })));

  const refused = [
    ["put", "point", "x", "--if-absent"],
    ["del", "point", "--if-version", version],
  ];
  for (const { code } of await Promise.all(refused.map((args) => cluster.run(args)))) expect(code).toBe(4);
  expect((await cluster.run(["put", "point", "x", "--if-version", current.version, "--ttl", 0.1])).code).toBe(0);
  await until("it expires", async () => !(await store.get("point")));
});

test("watchers and plain subscribers see a value expire, by its ttl or by ledge.toml", async () => {
  const device = await Device.connect(cluster, "g1");
  await device.subscribe("brief/#");
  await store.put("brief/kept", "1", { ttl: Number.POSITIVE_INFINITY });
  await device.store("brief/reading", "2");
  await device.sees("", "brief/reading");

  await store.put("lease", "3", { ttl: 60_000 });
  const watch = store.watch("lease");
  await watch.next();
  const began = performance.now();
  await store.put("lease", "4", { ttl: 300 });
  for await (const change of watch) if (change.deleted) break;
  expect(performance.now() - began).toBeGreaterThan(300);
  expect(await collect(store.keys("brief/#"))).toEqual(["brief/kept"]);
});

test("edits to different parts of a file merge, and edits to one part conflict", async () => {
  const { version: base } = await store.putFile("doc", noise);
  const edits = [inserted(noise, 3_500_000, "late"), inserted(noise, 100, "early")];
  const saves = await Promise.all(edits.map((bytes) => store.putFile("doc", bytes, { base })));
  expect(saves.map(({ merged }) => merged).sort()).toEqual([false, true]);
  for (const { sentBytes } of saves) expect(sentBytes).toBeLessThan(600_000);
  expect((await bytesOf(store.getFile("doc"))).equals(inserted(edits[0], 100, "early"))).toBe(true);
  expect((await bytesOf(store.getFile("doc", { version: base }))).equals(noise)).toBe(true);

  const overlapping = await cluster.run(["file", "put", "doc", "-", "--base", base], inserted(noise, 101, "other"));
  expect(overlapping).toMatchObject({ code: 4, stderr: expect.stringContaining("same part") });
  expect((await collect(store.keys())).filter((key) => key.includes("doc"))).toEqual(["doc"]);
});

test("transfers resume, and a reader with an older copy fetches only what changed", async () => {
  function* broken() {
    yield noise.subarray(0, 3_500_000);
    throw new Error("unplugged");
  }
  await expect(store.putFile("image", broken())).rejects.toThrow("unplugged");
  expect((await store.putFile("image", noise)).sentBytes).toBeLessThan(noise.length * 0.75);

  const path = join(cluster.dir, "image.bin");
  const file = await store.getFile("image");
  const onProgress = (bytes) => expect(bytes, "unplugged").toBeLessThan(2_000_000);
  await expect(file.download(path, { onProgress })).rejects.toThrow("unplugged");
  expect((await file.download(path)).fetchedBytes).toBeLessThanOrEqual(2_000_000);

  const edited = inserted(noise, 2_000_000, "new");
  writeFileSync(`${path}.new`, edited);
  const version = (await cluster.run(["file", "put", "image", `${path}.new`])).stdout.trim();
  await store.flush();
  const got = JSON.parse((await cluster.run(["file", "get", "image", path, "--cloud", "--json"])).stdout);
  expect(got).toMatchObject({ version, size: edited.length });
  expect(got.fetchedBytes).toBeLessThan(600_000);
  expect(readFileSync(path).equals(edited)).toBe(true);
  expect(readdirSync(cluster.dir).filter((name) => name.endsWith("ledge-part"))).toEqual([]);
});

test("an empty file is a file, and what is not one says so", async () => {
  await store.putFile("empty", []);
  expect(await bytesOf(store.getFile("empty"))).toHaveLength(0);
  expect(await store.getFile("nothing")).toBeNull();
  await store.put("plain", "1");
  await expect(store.getFile("plain")).rejects.toMatchObject({ code: "BAD_INPUT" });
  await expect(store.putFile("text", "words")).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
  await expect(store.putFile("lost", createReadStream(join(cluster.dir, "absent")))).rejects.toThrow("ENOENT");

  await store.putFile("whole", Buffer.from("bytes"));
  await store.put("manifest-only", (await store.get("whole")).value);
  await store.flush();
  const cloud = await connectCloud(cluster);
  cluster.cleanups.push(() => cloud.close());
  await expect(bytesOf(cloud.getFile("manifest-only", { timeout: 1000 }))).rejects.toThrow("not offloaded");
});
