import type { RequestListener } from "node:http";
import { getRequestListener } from "@hono/node-server";
import { Hono } from "hono";
import { Gauge, Registry } from "prom-client";
import type { NodeStatus } from "./status.js";

const gauges: [name: string, help: string, read: (status: NodeStatus) => number][] = [
  ["ledge_serving", "1 while this node takes part in quorums.", (status) => Number(status.serving)],
  ["ledge_peers_reached", "Other nodes with an open link.", (status) => status.reaches.length],
  ["ledge_connections", "Open MQTT connections.", (status) => status.connections],
  ["ledge_keys", "Keys that have a value.", (status) => status.keys],
  ["ledge_held_bytes", "Bytes of values or fragments held.", (status) => status.heldBytes],
  ["ledge_repair_active", "1 while this node is repairing.", (status) => Number(status.repair?.active ?? 0)],
  ["ledge_backlog_keys", "Keys for which this node has work left.", (status) => status.backlog],
];

/** The routes that every node serves. */
export function nodeRoutes(status: () => NodeStatus, more: Hono | undefined): RequestListener {
  const registry = new Registry();
  for (const [name, help, read] of gauges) {
    const gauge: Gauge = new Gauge({ name, help, registers: [registry], collect: () => gauge.set(read(status())) });
  }
  const app = new Hono();
  app.get("/healthz", (context) => {
    const now = status();
    return context.json(now, now.serving ? 200 : 503);
  });
  app.get("/metrics", async (context) =>
    context.body(await registry.metrics(), 200, { "Content-Type": registry.contentType }),
  );
  if (more) app.route("/", more);
  return getRequestListener(app.fetch);
}
