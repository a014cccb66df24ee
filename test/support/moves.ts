import { expect, onTestFinished } from "vitest";
import { Cluster } from "./cluster.js";
import { add, serve } from "./operator.js";

/** A running cluster that ends with its test, and has these spare nodes running too. */
export async function clusterWith(spares, options) {
  const cluster = await Cluster.create(options);
  onTestFinished(() => cluster.destroy());
  await add(cluster, ...spares);
  await serve(cluster, ...cluster.ids, ...spares);
  return cluster;
}

export async function expectFailure(running, words) {
  const { code, stdout, stderr } = await running;
  expect(stderr, stdout).toMatch(words);
  expect(code).not.toBe(0);
}
