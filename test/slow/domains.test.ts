import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse, stringify } from "smol-toml";
import { expect, onTestFinished, test } from "vitest";
import { Cluster } from "../support/cluster.js";
import { must, reconfigure, serve, surveyOf } from "../support/operator.js";
import { collect, until } from "../support/wait.js";

/** g1 serves the main domain and g2 the keys under b/. They share w1. */
async function twoSites() {
  const cluster = await Cluster.create({ gateways: 2, workers: 1 });
  onTestFinished(() => cluster.destroy());
  const config = parse(readFileSync(join(cluster.dir, "ledge.toml"), "utf8"));
  config.gateways[1].domain = "second";
  config.domains = [{ name: "second", prefix: "b/", workers: ["w1"] }];
  for (const name of ["ledge.toml", ...cluster.ids]) rmSync(join(cluster.dir, name), { recursive: true });
  writeFileSync(join(cluster.dir, "plan.toml"), stringify(config));
  await must(cluster, "init", "--from", join(cluster.dir, "plan.toml"));
  await serve(cluster, ...cluster.ids);
  return cluster;
}

test("a store spans two domains, and moving one leaves the other untouched", async () => {
  const cluster = await twoSites();
  const store = await cluster.connect({ gateways: [cluster.url("g1")] });
  const seen = new Map();
  const watching = (async () => {
    for await (const change of store.watch("#")) seen.set(change.key, change.text());
  })();
  await Promise.all(["a", "b/1", "b/2", "c"].flatMap((key) => [store.put(key, "first"), store.put(key, key)]));
  await store.delete("b/2");
  await store.flush();
  expect(await collect(store.keys())).toEqual(["a", "b/1", "c"]);
  expect(await must(cluster, "get", "b/1")).toBe("b/1");
  expect(await cluster.status("g1")).toMatchObject({ keys: 2, backlog: 0 });
  expect((await cluster.status("g2")).backlog).toBe(0);

  await must(cluster, "add", "g3", "--domain", "second");
  await must(cluster, "add", "w2");
  await serve(cluster, "g3", "w2");
  const [main] = (await surveyOf(cluster)).domains;
  const said = await reconfigure(cluster, "--domain", "second", "--gateways", "g3", "--workers", "w2");
  expect(said).toContain("You may switch off g2.");
  await cluster.kill("g2");
  await cluster.reports("w1", "holds the main domain alone", ({ keys }) => keys === 2);
  expect((await surveyOf(cluster)).domains[0]).toEqual(main);
  await store.put("b/1", "moved");
  await until("the watch follows", () => seen.get("b/1") === "moved" && seen.get("c") === "c");
  await store.close();
  await watching;

  // g1 has not been restarted, so it knows only the address of g2.
  expect((await (await cluster.connect({ gateways: [cluster.url("g1")] })).get("b/1")).text()).toBe("moved");
});

test("one site works while the other is down, and a call to that one can be tried again", async () => {
  const cluster = await twoSites();
  await cluster.kill("g1", "w1");
  const store = await cluster.connect();
  await store.put("b/1", "alone");
  expect(await collect(store.keys("b/+"))).toEqual(["b/1"]);
  await expect(store.get("a", { timeout: 200 })).rejects.toMatchObject({ code: "UNAVAILABLE" });
  await expect(store.get("a", { signal: AbortSignal.abort() })).rejects.toMatchObject({ code: "ABORTED" });
  await expect(store.get(7)).rejects.toMatchObject({ code: "INVALID_KEY" });
  await serve(cluster, "g1");
  expect(await store.get("a")).toBeNull();
  await store.close();
  await expect(store.get("a")).rejects.toMatchObject({ code: "CLOSED" });
});
