import { until } from "./wait.js";

/** Runs a command that must succeed, and gives what it printed. */
export async function must(cluster, ...args) {
  const { code, stdout, stderr } = await cluster.run(args);
  if (code !== 0) throw new Error(`ledge ${args.join(" ")} failed: ${stdout}${stderr}`);
  return stdout;
}

export async function add(cluster, ...ids) {
  for (const id of ids) await must(cluster, "add", id);
}

/** Starts nodes and waits until they serve. Unlike `cluster.start`, it suits spares, which link to nobody. */
export async function serve(cluster, ...ids) {
  for (const id of ids) cluster.spawn(id);
  for (const id of ids) {
    await until(`${id} serves`, async () => {
      if (cluster.nodes.get(id).code !== undefined) throw new Error(`${id} exited: ${cluster.log(id)}`);
      return (await cluster.status(id))?.serving;
    });
  }
}

/** Fails with the command's progress if the move takes longer than any test should. */
export function reconfigure(cluster, ...flags) {
  return must(cluster, "reconfigure", "--timeout", 60, ...flags);
}

export async function surveyOf(cluster) {
  return JSON.parse((await cluster.run(["status", "--json"])).stdout);
}
