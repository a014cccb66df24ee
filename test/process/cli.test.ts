import { randomBytes } from "node:crypto";
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { ledge, startLedge } from "../support/cli.js";
import { Cluster } from "../support/cluster.js";
import { reservePorts } from "../support/ports.js";
import { until } from "../support/wait.js";

function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "ledge-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return join(folder, "site");
}

describe("one gateway and one worker", () => {
  let cluster: Cluster;
  beforeAll(async () => {
    cluster = await Cluster.start({ gateways: 1, workers: 1 });
  });
  afterAll(() => cluster.destroy());

  test("bytes go in by standard input and come out exactly, by folder or by address", async () => {
    const bytes = randomBytes(100_000);
    expect((await cluster.run(["put", "blob"], bytes)).code).toBe(0);
    expect((await ledge(["get", "blob", "--url", cluster.url("g1")])).bytes.equals(bytes)).toBe(true);
    await cluster.run(["flush"]);
    expect((await ledge(["get", "blob", "--cloud", "--url", cluster.url("w1")])).bytes.equals(bytes)).toBe(true);
  });

  test("watch, ls and del, where a key cannot forge a line", async () => {
    const watching = startLedge(["watch", "line/#", "--dir", cluster.dir]);
    await cluster.run(["put", "line/a\nb", "-5"]);
    await until("the watch prints it", () => watching.stdout !== "");
    expect((await cluster.run(["ls", "line/#"])).stdout).toBe("line/a\\nb\n");
    await cluster.run(["del", "line/a\nb"]);
    await until("the watch prints that too", () => watching.stdout.includes("deleted"));
    watching.child.kill("SIGINT");
    expect(await watching.finished).toMatchObject({ code: 0, stdout: "line/a\\nb -5\nline/a\\nb (deleted)\n" });
  });

  test("exit codes tell a missing key from wrong usage", async () => {
    const results = await Promise.all(
      [["get", "absent"], ["get", "a/#"], ["get"], ["node", "g7"]].map((args) => cluster.run(args)),
    );
    expect(results.map(({ code }) => code)).toEqual([3, 2, 2, 2]);
  });

  test("a second process cannot open a node's folder", async () => {
    expect(await cluster.run(["node", "g1"])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("in use by another process"),
    });
  });

  test("status exits with 0 only while every node serves", async () => {
    expect(await cluster.run(["status"])).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("survives no failure"),
    });
    expect(await (await fetch(cluster.httpUrl("g1", "/metrics"))).text()).toContain("ledge_serving 1");
    await cluster.kill("w1");
    const { code, stdout } = await cluster.run(["status", "--json"]);
    expect([code, JSON.parse(stdout).survivable]).toEqual([1, { gateways: 0, workers: -1 }]);
  });

  test("a node refuses data that was written under another shape", async () => {
    const path = join(cluster.dir, "ledge.toml");
    writeFileSync(path, readFileSync(path, "utf8").replace('"g1"', '"g2"'));
    expect((await cluster.run(["node", "w1"])).stderr).toContain("written with gateways = g1, but now it is g2");
  });
});

test("an impossible shape is refused with the flag and the rule, and nothing is made", async () => {
  const dir = scratchFolder();
  const { code, stderr } = await ledge(["init", "--dir", dir, "--gateways", 2, "--gateway-failures", 1]);
  expect([code, existsSync(dir)]).toEqual([2, false]);
  expect(stderr).toContain("--gateway-failures: surviving 1 takes at least 3 gateways");
});

test("up makes a cluster, runs its sensors, and takes its nodes with it when it stops", async () => {
  const dir = scratchFolder();
  const { base } = await reservePorts();
  const up = startLedge(["up", "--dir", dir, "--gateways", 1, "--workers", 1, "--base-port", base, "--sensors"]);
  onTestFinished(() => up.child.kill());
  await until("it says what to try", () => up.stdout.includes("Try"));
  expect(up.stdout).toContain("survives no failure");
  await until("a sensor has published", async () => (await ledge(["ls", "--dir", dir])).stdout.includes("demo/"));
  up.child.kill("SIGTERM");
  expect((await up.finished).code).toBe(0);
  expect((await ledge(["status", "--dir", dir])).stdout).toContain("No node is running");
  expect((await ledge(["up", "--dir", dir, "--gateways", 3])).stderr).toContain("made with --gateways 1");
});
