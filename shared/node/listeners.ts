import { createServer as createHttpServer, type RequestListener } from "node:http";
import { createServer, type Server } from "node:net";
import type { Duplex } from "node:stream";
import { LedgeError, messageOf } from "../errors.js";
import { socketsMax } from "../limits.js";
import type { Broker } from "../net/broker.js";
import { acceptWebSockets, sortByFirstByte } from "../net/websockets.js";
import type { NodeSettings } from "./settings.js";

/** Room for a site's devices to reconnect all at once. */
const acceptBacklog = 4096;

function listen(server: Server, { id, listenHost }: NodeSettings, port: number): Promise<void> {
  return new Promise((resolve, reject) => {
    server.once("error", (error) => {
      const fix = "Stop whatever uses that port, or change it in ledge.toml. For a new cluster, use --base-port.";
      reject(new LedgeError("UNAVAILABLE", `${id} cannot listen on ${listenHost}:${port}: ${messageOf(error)}.`, fix));
    });
    server.listen({ host: listenHost, port, backlog: acceptBacklog }, resolve);
  });
}

/** Opens a node's two ports, and returns what closes them. */
export async function openPorts(
  settings: NodeSettings,
  broker: Broker,
  serveHttp: RequestListener,
): Promise<() => void> {
  const accept = (stream: Duplex): void => broker.accept(stream);
  const http = createHttpServer({ noDelay: true }, serveHttp);
  const mqtt = createServer({ noDelay: true, allowHalfOpen: true }, (socket) => sortByFirstByte(socket, http, accept));
  acceptWebSockets(http, accept);
  mqtt.maxConnections = socketsMax;
  http.maxConnections = socketsMax;
  const close = (): void => {
    mqtt.close();
    http.close();
    http.closeAllConnections();
  };
  try {
    await listen(mqtt, settings, settings.mqttPort);
    await listen(http, settings, settings.httpPort);
  } catch (error) {
    close();
    throw error;
  }
  for (const server of [mqtt, http])
    server.on("error", (error) => settings.log.error({ reason: error.message }, "could not accept a connection"));
  return close;
}
