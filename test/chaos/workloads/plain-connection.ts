import { connectPacket, Device } from "../../support/device.js";
import { dialPort } from "../../support/sockets.js";
import { callMs } from "../clients.js";

/** A device that keeps no packets and never resends, so that each publish is one write. */
export class PlainConnection extends Device {
  waiter = undefined;

  static async open(cluster, gateway, clientId, timeoutMs = callMs) {
    const connection = new PlainConnection(dialPort(cluster.port(gateway), cluster.credentials));
    connection.socket.on("close", () => connection.waiter?.fail("the connection closed"));
    const isAccepted = ({ cmd, returnCode }) => cmd === "connack" && returnCode === 0;
    await connection.ask(connectPacket({ clientId }), isAccepted, timeoutMs);
    return connection;
  }

  take(packet) {
    super.take(packet);
    this.packets.length = 0;
    this.waiter?.offer(packet);
  }

  /** A failure ends the connection, so that a late answer cannot be taken for the next one. */
  ask(packet, isAnswer, timeoutMs = callMs) {
    return new Promise((resolve, reject) => {
      const finish = (settle, outcome) => {
        clearTimeout(timer);
        this.waiter = undefined;
        settle(outcome);
      };
      const fail = (reason) => {
        this.socket.destroy();
        finish(reject, Object.assign(new Error(reason), { code: "UNAVAILABLE" }));
      };
      const timer = setTimeout(fail, timeoutMs, "no answer came");
      this.waiter = { fail, offer: (reply) => isAnswer(reply) && finish(resolve, reply) };
      if (this.socket.destroyed) fail("the connection closed");
      else this.send(packet);
    });
  }

  nextId() {
    this.lastId = (this.lastId % 65_535) + 1;
    return this.lastId;
  }

  async put(topic, payload) {
    const messageId = this.nextId();
    const packet = { cmd: "publish", topic, payload, qos: 1, retain: true, messageId };
    await this.ask(packet, (reply) => reply.cmd === "puback" && reply.messageId === messageId);
  }

  /** Only a message with the retain flag claims to be current. MQTT has no way to say that there is none. */
  async get(topic, timeoutMs) {
    const packet = { cmd: "subscribe", messageId: this.nextId(), subscriptions: [{ topic, qos: 1 }] };
    const isCurrent = (reply) => reply.cmd === "publish" && reply.topic === topic && reply.retain;
    return (await this.ask(packet, isCurrent, timeoutMs)).payload;
  }

  async unsubscribe(topic) {
    const packet = { cmd: "unsubscribe", messageId: this.nextId(), unsubscriptions: [topic] };
    await this.ask(packet, ({ cmd }) => cmd === "unsuback").catch(() => {});
  }
}
