import { parse } from "csv-parse/sync";
import { afterAll, beforeAll, expect, test } from "vitest";
import { connect } from "../../dist/cloud/index.js";
import { launch } from "../support/cli.js";
import { Cluster } from "../support/cluster.js";
import { collect, range, until } from "../support/wait.js";

const awkward = ["odd/a b", "odd/100%", "odd/%41", "odd/x.json", "odd/温度/🌡", "odd//", "odd/a?b&c", "odd/a\nb"];
const cells = ["=1+1", "-1.5", "+cmd", "@x", " =1", "'q", 'a,"b"\nc'];
let cluster: Cluster;
let store: Awaited<ReturnType<Cluster["connect"]>>;

const http = (path, init) => fetch(cluster.httpUrl("w1", `/v1/${path}`), init);
const json = async (path) => (await http(path)).json();
const lines = (text) =>
  text
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));

beforeAll(async () => {
  cluster = await Cluster.start({ gateways: 1, workers: 4, flags: ["--history", "lab/#"] });
  store = await cluster.connect();
  await Promise.all([
    ...range(3000).map((at) => store.put("lab/1", JSON.stringify({ at }))),
    ...cells.map((cell) => store.put("lab/cells", cell)),
    store.put("lab/gone", Uint8Array.of(255)),
    store.delete("lab/gone"),
    ...[...awkward, "odd/../up"].map((key) => store.put(key, key)),
    store.put("page", "<html><script>alert(1)</script>"),
  ]);
  await store.flush();
});
afterAll(() => cluster.destroy());

test("events carry text, bytes and deletions, and only the size of a large value", async () => {
  const response = await http("events?filter=live/+");
  let text = "";
  const sink = new WritableStream({
    write(chunk) {
      text += chunk;
    },
  });
  response.body
    .pipeThrough(new TextDecoderStream())
    .pipeTo(sink)
    .catch(() => {});
  const { version } = await store.put("live/a", "x\n\ndata: y");
  await Promise.all([store.put("other", "1"), store.put("live/b", Uint8Array.of(255)), store.delete("live/c")]);
  await store.put("live/d", "x".repeat(65_537));
  const changes = () => [...text.matchAll(/^event: change\ndata: (.*)\n\n/gm)].map(([, data]) => JSON.parse(data));
  await until("four changes arrive", () => changes().length >= 4);
  const common = { version: expect.any(String), persistedAt: expect.stringMatching(/Z$/), deleted: false };
  expect(changes().sort((left, right) => left.key.localeCompare(right.key))).toEqual([
    { ...common, key: "live/a", version, size: 10, value: "x\n\ndata: y" },
    { ...common, key: "live/b", size: 1, base64: "/w==" },
    { ...common, key: "live/c", size: 0, deleted: true },
    { ...common, key: "live/d", size: 65_537 },
  ]);
  // Everything below is read without the site, and with a worker down.
  await cluster.closeClients();
  await cluster.kill("g1", "w4");
});

test("the library reads values, keys and history, and loads neither SQLite nor aedes", async () => {
  const cloud = await connect({ workers: [cluster.url("w2")] });
  cluster.cleanups.push(() => cloud.close());
  expect(Date.now() - (await cloud.get("lab/1")).persistedAt).toBeLessThan(120_000);
  expect(await collect(cloud.keys("lab/#"))).toEqual(["lab/1", "lab/cells"]);
  const all = await collect(cloud.history("lab/1", { from: "1h" }));
  expect(all.map((entry) => entry.json().at)).toEqual(range(3000));
  const { time } = all[1500];
  expect(await collect(cloud.history("lab/1", { to: time }))).toHaveLength(
    all.findIndex((entry) => entry.time >= time),
  );
  expect((await collect(cloud.history("lab/gone"))).map(({ deleted }) => deleted)).toEqual([false, true]);
  const script = `await import("ledge-store/cloud");
    console.log(Object.keys((await import("node:module")).createRequire(process.cwd() + "/").cache).join())`;
  const loaded = await launch(process.execPath, ["--input-type=module", "-e", script]).finished;
  expect(loaded.code).toBe(0);
  expect(loaded.stdout).not.toMatch(/sqlite|aedes/);
});

test("values have validators, are never pages, and may have any key", async () => {
  const { headers } = await http("values/page");
  expect(Object.fromEntries(headers)).toMatchObject({
    "content-type": "text/plain; charset=utf-8",
    "x-content-type-options": "nosniff",
    etag: `"${headers.get("ledge-version")}"`,
    "last-modified": new Date(headers.get("ledge-persisted-at")).toUTCString(),
  });
  expect((await http("values/page", { headers: { "If-None-Match": `"x", W/${headers.get("etag")}` } })).status).toBe(
    304,
  );
  expect((await http("values/lab/1")).headers.get("content-type")).toBe("application/json");
  for (const key of awkward)
    expect(await (await http(`values/${key.split("/").map(encodeURIComponent).join("/")}`)).text()).toBe(key);
  for (const key of [...awkward, "odd/../up"])
    expect(await (await http(`values?${new URLSearchParams({ key })}`)).text()).toBe(key);
});

test("keys and history come in pages", async () => {
  const first = await json("keys?filter=lab/+&limit=1");
  expect(first).toMatchObject({ keys: [{ key: "lab/1", size: 11 }], next: "lab/1" });
  expect(await json("keys?filter=lab/%23&limit=1&after=lab/1")).toMatchObject({
    keys: [{ key: "lab/cells" }],
    next: null,
  });
  const head = await json(`history/lab/1?from=${Date.now() - 3_600_000}&limit=2000`);
  const rest = await json(`history/lab/1?to=2999-01-01T00:00:00+01:00&after=${head.next}`);
  expect([...head.entries, ...rest.entries].map((entry) => entry.json.at)).toEqual(range(3000));
  expect(rest.next).toBeNull();
  expect(await json("history/lab/1?to=1h")).toEqual({ key: "lab/1", entries: [], next: null });
});

test.each([
  ["values/lab/gone", 404, "NO_SUCH_KEY"],
  ["values/100%", 400, "INVALID_ARGUMENT"],
  ["values/$ledge/clock", 400, "INVALID_KEY"],
  ["history/page", 404, "NO_HISTORY"],
  ["history/lab/1?from=2025-02-30", 400, "INVALID_ARGUMENT"],
  ["keys?limit=0", 400, "INVALID_ARGUMENT"],
  ["events?filter=a%23", 400, "INVALID_FILTER"],
  ["series/lab/1?from=soon", 400, "INVALID_ARGUMENT"],
  ["nothing", 404, "NO_SUCH_ROUTE"],
  ["values/page", 405, "METHOD_NOT_ALLOWED", "PUT"],
])("%s is refused with %i %s", async (path, status, code, method = "GET") => {
  const response = await http(path, { method });
  expect([response.status, response.headers.get("content-type")]).toEqual([status, "application/json"]);
  expect(await response.json()).toEqual({ code, message: expect.any(String) });
});

test("every route that OpenAPI describes exists", async () => {
  const { paths } = await json("openapi.json");
  for (const path of Object.keys(paths)) {
    const url = cluster.httpUrl("w1", path.replace("{key}", "lab/1"));
    expect((await fetch(url, { method: "HEAD" })).status, path).not.toBe(404);
  }
});

test("the commands print history, and export it with no formulas", async () => {
  const [gone, none, csv, jsonl] = await Promise.all([
    cluster.run(["history", "lab/gone", "--json", "--from", "2h"]),
    cluster.run(["history", "page"]),
    cluster.run(["export", "#"]),
    cluster.run(["export", "page", "--format", "jsonl"]),
  ]);
  expect(lines(gone.stdout)).toMatchObject([{ base64: "/w==", time: expect.stringMatching(/Z$/) }, { deleted: true }]);
  expect([none.code, none.stderr]).toEqual([3, expect.stringContaining("No `history` filter")]);
  const rows = parse(csv.stdout, { columns: true });
  const valuesOf = (key) => rows.filter((row) => row.key === key).map(({ value }) => value);
  expect(valuesOf("lab/cells")).toEqual(["'=1+1", "-1.5", "'+cmd", "'@x", "' =1", "''q", 'a,"b"\nc']);
  expect(["lab/1", "lab/gone", "page", "live/c"].map((key) => valuesOf(key).length)).toEqual([3000, 2, 1, 0]);
  expect(lines(jsonl.stdout)).toMatchObject([{ key: "page", value: "<html><script>alert(1)</script>" }]);
});
