import { execFileSync, spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { cpSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test } from "vitest";
import { Cluster } from "../support/cluster.js";
import { Device } from "../support/device.js";
import { range, until } from "../support/wait.js";
import { Written } from "../support/written.js";

const mib = 1024 * 1024;
let cluster: Cluster;
afterEach(() => cluster.destroy());

/** Each of these gives a node about 8 MiB of room, and returns what starts it there and what gives it more. */
const smallDisks = {
  "file size limit"(id) {
    const limit = (bytes) => execFileSync("prlimit", [`--pid=${cluster.nodes.get(id).child.pid}`, `--fsize=${bytes}:`]);
    const spawn = () => {
      cluster.spawn(id);
      limit(8 * mib);
    };
    return { spawn, makeRoom: () => limit("unlimited") };
  },
  "tmpfs, or that limit where mounting is not allowed"(id) {
    const folder = join(cluster.dir, id);
    cpSync(folder, `${folder}.copy`, { recursive: true });
    if (spawnSync("mount", ["-t", "tmpfs", "-o", "size=8m", "tmpfs", folder]).status !== 0)
      return smallDisks["file size limit"](id);
    cluster.cleanups.push(() => execFileSync("umount", ["--lazy", folder]));
    cpSync(`${folder}.copy`, folder, { recursive: true });
    return {
      spawn: () => cluster.spawn(id),
      makeRoom: () => execFileSync("mount", ["-o", "remount,size=128m", folder]),
    };
  },
};
const cases = Object.keys(smallDisks);

// With one node in each layer, no peer can cover for a false acknowledgement.
test.each(cases)("a full gateway acknowledges only what it has, keeps it, and recovers: %s", async (disk) => {
  cluster = await Cluster.create({ gateways: 1, workers: 1 });
  const { spawn, makeRoom } = smallDisks[disk]("g1");
  spawn();
  await cluster.settled();
  const written = new Written(await cluster.connect());
  const fill = async () => {
    for (const at of range(200)) {
      const value = randomBytes(200_000);
      await written.store.put(`fill/${at}`, value, { timeout: 2000 });
      written.values.set(`fill/${at}`, value);
    }
  };
  await expect(fill()).rejects.toMatchObject({ name: "LedgeError" });
  expect(written.values.size).toBeGreaterThan(10);
  await cluster.reports("g1", "blames its disk", ({ problem }) => /disk.*Free some space/.test(problem));
  expect(await written.wrongKeys()).toEqual([]);
  await cluster.kill("g1");
  spawn();
  expect(await written.wrongKeys()).toEqual([]);
  makeRoom();
  await cluster.settled();
  await written.put("afterwards", randomBytes(mib));
  await cluster.kill("g1");
  await cluster.start("g1");
  expect(await written.wrongKeys()).toEqual([]);
});

test.each(cases)("a full worker leaves the backlog on the gateway until it has room: %s", async (disk) => {
  cluster = await Cluster.create({ gateways: 1, workers: 1, flags: ["--cache-bytes", 0] });
  const { spawn, makeRoom } = smallDisks[disk]("w1");
  spawn();
  await cluster.start("g1");
  const written = new Written(await cluster.connect());
  await written.put("old", "data");
  await written.store.flush();
  // A file size limit gives the database and its log 8 MiB each.
  for (const at of range(100)) await written.put(`fill/${at}`, randomBytes(200_000));
  await cluster.reports("w1", "blames its disk", ({ problem }) => /disk.*Free some space/.test(problem));
  await expect(written.store.flush({ timeout: 1000 })).rejects.toMatchObject({ name: "LedgeError" });
  expect((await cluster.run(["get", "--cloud", "old"])).stdout).toBe("data");
  makeRoom();
  await written.store.flush();
  await cluster.kill("g1", "w1");
  await cluster.start("w1");
  expect(await written.wrongInCloud(cluster)).toEqual([]);
});

test("the log stays bounded under sustained writes, and then idle nodes write nothing", async ({ annotate }) => {
  cluster = await Cluster.start({ gateways: 3, workers: 1 });
  const store = await cluster.connect();
  const value = randomBytes(100_000);
  let largest = 0;
  for (const _round of range(35)) {
    await Promise.all(range(20).map((at) => store.put(`busy/${at}`, value)));
    for (const id of cluster.ids) largest = Math.max(largest, statSync(join(cluster.dir, id, "ledge.db-wal")).size);
  }
  await annotate(`the largest log had ${largest} bytes`);
  expect(largest).toBeLessThan(32 * mib);

  await store.flush();
  await (await Device.connect(cluster, "g1", { clean: false })).subscribe("busy/0");
  const files = cluster.ids.flatMap((id) =>
    readdirSync(join(cluster.dir, id)).map((name) => join(cluster.dir, id, name)),
  );
  const stamps = () => files.map((path) => statSync(path).mtimeMs).join();
  await until("no file changes during a scrub and three heartbeats", async () => {
    const before = stamps();
    const link = await Device.connect(cluster, "g1", { clientId: "$ledge/idle" });
    await Promise.all([link.receives(3), cluster.run(["scrub"])]);
    return stamps() === before;
  });
});
