import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { Cluster } from "../support/cluster.js";

/** Public sensor files, which are not part of this repository. */
const folder = process.env.LEDGE_SENSOR_FILES ?? fileURLToPath(new URL("../../../shared/data", import.meta.url));

describe.skipIf(!existsSync(folder)).each([
  { gateways: 3, killed: [] },
  { gateways: 3, killed: ["g1", "w1"] },
  { gateways: 5, killed: [] },
  { gateways: 5, killed: ["g4", "w5"] },
])("$gateways gateways and 5 workers, with $killed killed", ({ gateways, killed }) => {
  let cluster: Cluster;
  beforeAll(async () => {
    cluster = await Cluster.start({ gateways, flags: ["--cache-bytes", 0] });
    await cluster.kill(...killed);
  });
  afterAll(() => cluster.destroy());

  async function replay(file, flags, key) {
    const { stdout } = await cluster.run(["replay", `${folder}/${file}`, ...flags]);
    await cluster.run(["flush"]);
    const value = (await cluster.run(["get", key])).stdout;
    expect((await cluster.run(["get", "--cloud", key])).stdout).toBe(value);
    return { stdout, value };
  }

  test("the TelosB motes", async () => {
    const { stdout, value } = await replay("telosb_multihop.csv", ["--key", "lab/{mote_id}"], "lab/4");
    expect(stdout).toContain("18,760 rows under 4 keys");
    expect(value).toBe('{"reading":4690,"mote_id":4,"indoor":1,"humidity":47.77,"temperature":27.21,"label":0}');
  });

  test("the occupancy table that R wrote", async () => {
    const { stdout, value } = await replay("occupancy_datatest.txt", [], "occupancy_datatest");
    expect(stdout).toContain("2,665 rows");
    expect(JSON.parse(value)).toMatchObject({ date: "2015-02-04 10:43:00", Temperature: 24.4083333333333, CO2: 1124 });
  });

  test("the HOBO logger's export", async () => {
    const { stdout, value } = await replay("hobo_U23-001.csv", [], "hobo_U23-001");
    expect(stdout).toContain("1,000 rows");
    expect(Object.values(JSON.parse(value))).toEqual([
      1000,
      "02/23/17 04:00:00 PM",
      32.193,
      100,
      3.47,
      32.182,
      null,
      null,
      null,
      null,
    ]);
  });
});
