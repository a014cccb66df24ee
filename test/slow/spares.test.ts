import { expect, test } from "vitest";
import { clusterWith, expectFailure } from "../support/moves.js";
import { must, reconfigure, serve, surveyOf } from "../support/operator.js";
import { until } from "../support/wait.js";
import { Written } from "../support/written.js";

/** Gives what `ledge replace` printed. */
async function replaceDisk(cluster, id) {
  await cluster.wipe(id);
  const words = await must(cluster, "replace", id);
  cluster.spawn(id);
  await cluster.reports(id, "has its new database", ({ repair }) => repair?.active);
  return words;
}

test("a spare that lost its disk counts as a failure, so it joins only while the others are sound", async () => {
  const cluster = await clusterWith(["g4"], { gateways: 3, workers: 1 });
  const written = new Written(await cluster.connect());
  await written.put("valve", "open");
  const words = await replaceDisk(cluster, "g4");

  await cluster.kill("g2");
  const joining = cluster.run(["reconfigure", "--gateways", "g1,g2,g4", "--timeout", 10]);
  await expectFailure(joining, /g4 is not ready: it lost data/);
  await serve(cluster, "g2");
  expect(words).toContain("once it is a member");
  expect(await must(cluster, "status")).toMatch(/g4 .* not a member: it lost data/);
  expect((await cluster.run(["scrub"])).stdout).toMatch(/g4: not serving: it lost data/);

  await reconfigure(cluster, "--gateways", "g1,g2,g4");
  await until("all serve", async () => (await surveyOf(cluster)).healthy);
  await cluster.kill("g1", "g3");
  expect(await written.wrongKeys(await cluster.connect({ gateways: [cluster.url("g4")] }))).toEqual([]);
});

test("a spare that lost its disk is not made the only gateway, where nobody could heal it", async () => {
  const cluster = await clusterWith(["g4"], { gateways: 3, workers: 1 });
  await replaceDisk(cluster, "g4");
  const flags = ["--gateways", "g4", "--timeout", 10];
  await expectFailure(cluster.run(["reconfigure", ...flags]), /g4 is not ready.*ledge add/);
  await expectFailure(cluster.run(["restore", "--accept-loss", ...flags]), /g4 is not ready.*ledge add/);
  expect((await surveyOf(cluster)).domains[0].layout.configuration).toBe(1);
});
