import { cpSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { parse, stringify } from "smol-toml";
import { expect, onTestFinished, test } from "vitest";
import { firmware } from "../fixtures/firmware.js";
import { Cluster } from "../support/cluster.js";
import { Device } from "../support/device.js";
import { must } from "../support/operator.js";
import { collect } from "../support/wait.js";
import { connectCloud } from "../support/written.js";

const fixtures = fileURLToPath(new URL("../fixtures", import.meta.url));
const releases = readdirSync(fixtures).filter((name) => /^\d/.test(name));

async function startCopyOf(release) {
  const cluster = await Cluster.create({ gateways: 1, workers: 1 });
  onTestFinished(() => cluster.destroy());
  rmSync(cluster.dir, { recursive: true });
  cpSync(join(fixtures, release), cluster.dir, { recursive: true });
  cluster.editConfig((text) => {
    const config = parse(text);
    for (const node of [...config.gateways, ...config.workers])
      Object.assign(node, { mqtt_port: cluster.port(node.id), http_port: cluster.port(node.id) + 200 });
    return stringify(config);
  });
  await cluster.start(...cluster.ids);
  return cluster;
}

test.each(releases)("the data folder that %s wrote still opens", async (release) => {
  const cluster = await startCopyOf(release);
  const versions = JSON.parse(readFileSync(join(cluster.dir, "versions.json"), "utf8"));
  const store = await cluster.connect();
  const cloud = await connectCloud(cluster);
  cluster.cleanups.push(() => cloud.close());

  await store.flush();
  for (const reader of [store, cloud]) {
    const keys = await collect(reader.keys("plain/#"));
    expect(keys).toEqual(["plain/bytes", "plain/empty", "plain/text", "plain/unflushed"]);
    expect([...(await reader.get("plain/bytes")).value]).toEqual([0, 1, 254, 255]);
    expect((await reader.get("plain/empty")).text()).toBe("");
    expect((await reader.get("plain/text")).text()).toBe("open");
    expect((await reader.get("plain/unflushed")).text()).toBe("only in the site");
    expect(await reader.get("plain/deleted")).toBeNull();
    expect((await reader.get("batch")).version).toBe(versions.second);
    expect(Buffer.concat(await collect((await reader.getFile("firmware")).stream())).equals(firmware)).toBe(true);
  }
  expect((await collect(cloud.history("meter/1"))).map((past) => past.text())).toEqual(["10", "20", "30"]);

  const stale = store.put("batch", "3", { ifVersion: versions.first });
  await expect(stale).rejects.toMatchObject({ code: "VERSION_CONFLICT" });
  await store.put("batch", "3", { ifVersion: versions.second });

  const sleeper = await Device.connect(cluster, "g1", { clientId: "sleeper", clean: false });
  expect(sleeper.connack.sessionPresent).toBe(true);
  await sleeper.sees("queued", "alarms/fire");

  await must(cluster, "scrub");
  for (const id of cluster.ids) expect(await cluster.status(id)).toMatchObject({ damageFound: 0 });
});
