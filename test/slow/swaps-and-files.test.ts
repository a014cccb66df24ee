import { randomBytes } from "node:crypto";
import { expect, onTestFinished, test } from "vitest";
import { Cluster } from "../support/cluster.js";
import { collect, range, until } from "../support/wait.js";
import { connectCloud } from "../support/written.js";

test("eight clients each add 1 a hundred times while a gateway is killed and restarted", async () => {
  const cluster = await Cluster.start({ gateways: 3, workers: 1 });
  onTestFinished(() => cluster.destroy());
  const stores = await Promise.all(range(8).map(() => cluster.connect()));
  let added = 0;
  const add = async (store) => {
    for (const _ of range(100)) {
      await store.update("counter", (entry) => String(Number(entry?.text() ?? 0) + 1));
      added++;
    }
  };
  const disturb = async () => {
    await until("some are added", () => added >= 100);
    await cluster.kill("g1");
    await until("more are added", () => added >= 200);
    await cluster.start("g1");
  };
  await Promise.all([...stores.map(add), disturb()]);
  expect((await stores[0].get("counter")).text()).toBe("800");
});

test("an expired file's chunks are collected, and another file is read from the cloud alone", async () => {
  const cluster = await Cluster.create({ gateways: 1, workers: 1 });
  onTestFinished(() => cluster.destroy());
  cluster.editConfig((text) => `file_keep_hours = 0.0003\n${text}`);
  await cluster.start(...cluster.ids);
  const [store, cloud] = [await cluster.connect(), await connectCloud(cluster)];
  cluster.cleanups.push(() => cloud.close());
  const bytes = randomBytes(2_000_000);
  const { version } = await store.putFile("kept", randomBytes(1_000_000));
  await store.putFile("kept", bytes);
  await store.putFile("brief", bytes, { ttl: 500 });
  await store.flush();
  await until("nothing is left of it", async () => {
    const { entries } = await cloud.list({ prefix: "$ledge/chunk/brief#" }, "", {});
    return entries.length > 0 && entries.every(({ size }) => size === 0);
  });
  await expect(store.putFile("kept", bytes, { base: version })).rejects.toMatchObject({ code: "VERSION_CONFLICT" });

  await cluster.kill("g1");
  expect(Buffer.concat(await collect((await cloud.getFile("kept")).stream())).equals(bytes)).toBe(true);
});
