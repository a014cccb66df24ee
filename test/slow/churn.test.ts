import { expect, test } from "vitest";
import { comeAndGo } from "../support/churn.js";
import { clusterWith } from "../support/moves.js";

test("7,000 clients that have come and gone leave nothing on a gateway", async () => {
  const cluster = await clusterWith([], { gateways: 1, workers: 1 });
  await (await cluster.connect()).put("churn/state", "1");
  const counts = ({ connections, keys, details: { devices, keptSessions, subscriptions, queuedBytes } }) =>
    JSON.stringify({ connections, keys, devices, keptSessions, subscriptions, queuedBytes });
  const before = counts(await cluster.status("g1"));
  await comeAndGo(cluster, 7000);
  await expect.poll(async () => counts(await cluster.status("g1")), { timeout: 45_000 }).toBe(before);
});
