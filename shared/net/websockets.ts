import type { Server } from "node:http";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { createWebSocketStream, WebSocketServer } from "ws";
import { packetBytesMax } from "../limits.js";

const subprotocols = ["mqtt", "mqttv3.1"];
const firstByteTimeoutMs = 10_000;
/** No MQTT connection can start with the G of GET, since its first packet must be CONNECT. */
const httpFirstByte = "G".charCodeAt(0);

/** Takes MQTT over WebSocket, on any path of an HTTP server. */
export function acceptWebSockets(http: Server, accept: (stream: Duplex) => void): void {
  const upgrades = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: packetBytesMax,
    handleProtocols: (offered) => subprotocols.find((name) => offered.has(name)) ?? false,
  });
  http.on("upgrade", (request, socket, head) => {
    upgrades.handleUpgrade(request, socket, head, (webSocket) => {
      // MQTT travels in binary frames only.
      webSocket.on("message", (_data, isBinary) => isBinary || webSocket.terminate());
      accept(createWebSocketStream(webSocket));
    });
  });
}

/** Lets one port serve both MQTT and WebSocket, by a connection's first byte. */
export function sortByFirstByte(socket: Socket, http: Server, accept: (stream: Duplex) => void): void {
  const drop = (): void => void socket.destroy();
  const timer = setTimeout(drop, firstByteTimeoutMs).unref();
  socket
    .on("error", drop)
    .once("end", drop)
    .once("close", () => clearTimeout(timer));
  socket.once("data", (first: Buffer) => {
    clearTimeout(timer);
    socket.off("end", drop).pause().unshift(first);
    if (first[0] === httpFirstByte) http.emit("connection", socket);
    else accept(socket);
    socket.resume();
  });
}
