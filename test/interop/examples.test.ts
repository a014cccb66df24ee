import { fileURLToPath } from "node:url";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { launch } from "../support/cli.js";
import { Cluster } from "../support/cluster.js";
import { must } from "../support/operator.js";
import { range, until } from "../support/wait.js";

let cluster: Cluster;
beforeAll(async () => {
  cluster = await Cluster.start({ workers: 1, flags: ["--history", "demo/#"] });
});
afterAll(() => cluster.destroy());

async function example(name, ...args) {
  const path = fileURLToPath(new URL(`../../examples/${name}`, import.meta.url));
  const running = launch(name.endsWith(".py") ? "/usr/bin/python3" : process.execPath, [path, ...args]);
  onTestFinished(() => void running.child.kill());
  const { code, stdout, stderr } = await running.finished;
  expect(code, stderr).toBe(0);
  return stdout;
}

test("the sensor stores its readings", async () => {
  await example("sensor.js", cluster.url("g1"), 2);
  expect(JSON.parse(await must(cluster, "get", "demo/boiler/temperature"))).toMatchObject({ reading: 2 });
});

test("copies of the edge app each get a batch of their own", async () => {
  const lines = await Promise.all(cluster.gateways.map((id) => example("edge-app.js", cluster.url(id))));
  expect(lines.sort()).toEqual(range(3).map((at) => `Batch ${at + 1} is mine\n`));
});

test("the cloud reader prints a value and its history", async () => {
  for (const value of ["ajar", "shut"]) await must(cluster, "put", "demo/door", value);
  await must(cluster, "flush");
  await until("the history is in the cloud", async () =>
    (await must(cluster, "history", "demo/door")).includes("shut"),
  );
  const printed = await example("cloud-reader.js", cluster.url("w1"), "demo/door");
  expect(printed).toMatch(/^demo\/door = shut\n {2}\S+ ajar\n {2}\S+ shut\n$/);
});

test("the Python device obeys a stored command", async () => {
  await must(cluster, "put", "line1/valve/wanted", "open");
  expect(await example("device.py", "127.0.0.1", cluster.port("g2"))).toBe("The valve is open\n");
  expect(await must(cluster, "get", "line1/valve/state")).toBe("open");
});
