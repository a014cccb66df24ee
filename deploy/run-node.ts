import { join } from "node:path";
import { pino } from "pino";
import { LedgeError, quote } from "../shared/errors.js";
import { LedgeNode, type Role } from "../shared/node/node.js";
import type { NodeSettings } from "../shared/node/settings.js";
import { loadConfig } from "./config/load.js";
import { type Config, layoutOf, nodesOf } from "./config/schema.js";

async function roleOf(config: Config, settings: NodeSettings): Promise<Role> {
  if (config.workers.some(({ id }) => id === settings.id))
    return (await import("../cloud/role.js")).workerRole(settings);
  const { gatewayRole } = await import("../edge/role.js");
  return gatewayRole(settings, { cacheBytes: config.cache_bytes, alwaysStore: config.always_store });
}

/** Runs one node until it is told to stop. */
export async function runNode(dir: string, id: string): Promise<void> {
  const config = loadConfig(dir);
  const own = nodesOf(config).find((node) => node.id === id);
  if (!own) {
    const known = nodesOf(config).map((node) => node.id);
    throw new LedgeError(
      "INVALID_ARGUMENT",
      `This cluster has no node ${quote(id)}.`,
      `Choose one of ${known.join(", ")}.`,
    );
  }
  const log = pino({ base: { node: id }, level: process.env.LEDGE_LOG_LEVEL ?? "info" });
  const settings: NodeSettings = {
    id,
    layout: layoutOf(config),
    folder: join(dir, id),
    listenHost: own.listen ?? own.host,
    mqttPort: own.mqtt_port,
    httpPort: own.http_port,
    log,
  };
  const node = new LedgeNode(settings, await roleOf(config, settings), (error) => {
    log.fatal({ err: error }, "stopping, because going on could give a wrong answer");
    process.exit(1);
  });
  try {
    const stopping = new Promise((resolve) => {
      // `ledge up` holds an IPC channel, so its nodes end with it however it ends.
      for (const event of ["SIGINT", "SIGTERM", "disconnect"]) process.on(event, resolve);
    });
    await node.start();
    if (process.connected) process.send?.("listening");
    await stopping;
  } finally {
    await node.stop();
    if (process.connected) process.disconnect();
  }
  log.info("stopped");
}
