import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Cluster } from "../support/cluster.js";
import { Device } from "../support/device.js";

test("SIGTERM ends a node cleanly, though clients are connected", async () => {
  const cluster = await Cluster.start({ gateways: 1, workers: 1 });
  onTestFinished(() => cluster.destroy());
  const device = await Device.connect(cluster, "g1");
  await device.store("valve", "open");
  await Device.open(cluster, "g1");
  expect((await fetch(cluster.httpUrl("w1", "/v1/keys"))).status).toBe(200);

  for (const id of cluster.ids) {
    const node = cluster.nodes.get(id);
    const signalledAt = performance.now();
    await cluster.stop(id);
    expect(performance.now() - signalledAt).toBeLessThan(8000);
    expect(node).toMatchObject({ code: 0, stderr: "" });
    expect(node.stdout).toContain('"msg":"stopped"');
    // SQLite removes its log only when it is closed in good order.
    expect(readdirSync(join(cluster.dir, id)).filter((name) => name.endsWith("-wal"))).toEqual([]);
  }
  await device.isDropped();

  await cluster.start(...cluster.ids);
  expect((await cluster.run(["get", "valve"])).stdout).toBe("open");
  expect(await cluster.status("g1")).toMatchObject({ damageFound: 0 });
});
