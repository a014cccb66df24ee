import { spawnSync } from "node:child_process";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Cluster } from "../support/cluster.js";
import { Device } from "../support/device.js";
import { until } from "../support/wait.js";

let cluster: Cluster;
beforeAll(async () => {
  cluster = await Cluster.start({ gateways: 1, workers: 4 });
});
afterAll(() => cluster.destroy());

const get = (id, path) => fetch(cluster.httpUrl(id, path));
const metrics = async (id) => (await get(id, "/metrics")).text();
const rises = (id, name, above = 0) =>
  until(`${name} rises on ${id}`, async () => {
    const line = (await metrics(id)).split("\n").find((one) => one.startsWith(`${name} `));
    return Number(line?.slice(name.length)) > above;
  });
const viewWhen = (what, condition) =>
  until(what, async () => {
    const [domain] = (await (await get("w1", "/v1/cluster")).json()).domains;
    return condition(domain) && domain;
  });
const downIn = ({ nodes }) => nodes.filter(({ up }) => !up).map(({ id }) => id);

function promtool(args, input = "") {
  const { status, stdout, stderr, error } = spawnSync("promtool", args, { input, encoding: "utf8" });
  expect(status, `${error ?? ""}${stdout}${stderr}`).toBe(0);
}

test("metrics move, and they and the alert rules pass promtool", async () => {
  await (await Device.connect(cluster, "g1")).store("a", "1");
  await (await cluster.connect()).get("a");
  for (const name of ["publish_seconds_count", "offload_seconds_count", "cache_hits_total"])
    await rises("g1", `ledge_${name}`);
  for (const id of ["g1", "w1"]) {
    for (const name of ["disk_commit_seconds_count", "disk_bytes"]) await rises(id, `ledge_${name}`);
    for (const way of ["in", "out"]) await rises(id, `ledge_uplink_bytes_total{direction="${way}"}`);
    promtool(["check", "metrics"], await metrics(id));
  }
  promtool(["check", "rules", "deploy/prometheus/alerts.yml"]);
  expect(await metrics("g1")).toContain('ledge_quorum_failures_total{kind="write_repeated"} 0');
});

test("a worker shows a dead worker, a hung one, and the last backlog of a dead site", async () => {
  expect(await viewWhen("all serve", ({ nodes }) => nodes.every(({ serving }) => serving))).toMatchObject({
    survivable: { gateways: 0, workers: 1 },
    lastPersistedAt: expect.any(Number),
    backlogAgeMs: null,
  });
  await cluster.kill("w4");
  expect((await viewWhen("w4 is down", (view) => downIn(view).includes("w4"))).survivable.workers).toBe(0);

  cluster.signal("SIGSTOP", "w3");
  await (await cluster.connect()).put("b", "2");
  expect(downIn(await viewWhen("the backlog ages", (view) => view.backlogAgeMs > 1000))).toEqual(["w3", "w4"]);
  await rises("g1", 'ledge_quorum_failures_total{kind="round_repeated"}');
  await rises("g1", "ledge_backlog_age_seconds", 1);
  expect((await cluster.run(["status", "--timeout", 1])).stdout).toMatch(
    /1 key to persist. The oldest has waited \d+ s/,
  );

  await cluster.kill("g1");
  const killedAt = Date.now();
  const quiet = await viewWhen("the site is down", (view) => downIn(view).includes("g1"));
  expect(quiet).toMatchObject({ survivable: { gateways: -1, workers: -1 }, backlogKeys: 1 });
  expect(Math.abs(quiet.siteHeardAt - killedAt)).toBeLessThan(5000);
});
