import { once } from "node:events";
import { generate, parser } from "mqtt-packet";
import { connectPacket } from "../support/device.js";
import { dialPort } from "../support/sockets.js";

const connackId = 0;

/** Sends retained QoS 1 publishes and nothing else. MQTT.js costs more for each one than Mosquitto does. */
export class Publisher {
  waiting = new Map();
  unsent = [];
  lastId = 0;
  failure = undefined;

  static async connect(port, credentials?) {
    const socket = dialPort(port, credentials);
    await once(socket, "connect");
    const publisher = new Publisher(socket);
    const { returnCode } = await publisher.request(connackId, connectPacket());
    if (returnCode === 0) return publisher;
    publisher.close();
    throw new Error(`The broker refused a device with CONNACK ${returnCode}.`);
  }

  constructor(socket) {
    this.socket = socket;
    const packets = parser().on("packet", (packet) => {
      const id = packet.messageId ?? connackId;
      this.waiting.get(id)?.resolve(packet);
      this.waiting.delete(id);
    });
    socket.on("data", (chunk) => packets.parse(chunk));
    socket.on("error", (error) => (this.failure = error));
    socket.on("close", () => {
      this.failure ??= new Error("The broker closed a device's connection.");
      for (const { reject } of this.waiting.values()) reject(this.failure);
    });
  }

  publish(topic, payload) {
    this.lastId = (this.lastId % 65_535) + 1;
    return this.request(this.lastId, { cmd: "publish", topic, payload, qos: 1, retain: true, messageId: this.lastId });
  }

  request(id, packet) {
    if (this.failure) return Promise.reject(this.failure);
    if (this.unsent.push(generate(packet)) === 1) process.nextTick(send, this);
    return new Promise((resolve, reject) => this.waiting.set(id, { resolve, reject }));
  }

  close() {
    this.socket.destroy();
  }
}

function send({ socket, unsent }) {
  socket.write(Buffer.concat(unsent.splice(0)));
}
