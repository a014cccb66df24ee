import { Device } from "../support/device.js";
import { mosquittoPub, mosquittoSub } from "./clients/mosquitto-tools.js";

const sentinelRoot = "$sentinel/";
let sites = 0;
let sentinels = 0;

/** What one scenario works with: a broker, three kinds of client, and topics that no other scenario uses. */
export class Site {
  cleanups = [];
  root = `site/${++sites}`;

  constructor(broker, pahoHost) {
    this.broker = broker;
    this.pahoHost = pahoHost;
  }

  port(gateway) {
    return this.broker.port(gateway);
  }

  topic(name) {
    return `${this.root}/${name}`;
  }

  shortName(topic) {
    return topic.replace(`${this.root}/`, "");
  }

  async paho(gateway, options = {}) {
    const client = await this.pahoHost.connect({ port: this.port(gateway), ...options });
    this.cleanups.push(() => client.send("disconnect"));
    return client;
  }

  /** A paho client that has subscribed to one of this scenario's topics. */
  async listener(gateway, filter = "#", qos = 1) {
    const client = await this.paho(gateway);
    await client.subscribe(this.topic(filter), qos);
    return client;
  }

  /** For packets that no well-behaved client would send, or not at that moment. */
  device(gateway, options) {
    return Device.connect(this, gateway, options);
  }

  async pub(gateway, args, input) {
    const { code, stderr } = await mosquittoPub(this.port(gateway), args, input);
    if (code !== 0) throw new Error(`mosquitto_pub failed: ${stderr}`);
  }

  sub(gateway, args, format, count = 1) {
    return mosquittoSub(this.port(gateway), args, { format, count, cleanups: this.cleanups });
  }

  /**
   * Everything that a paho subscriber gets ahead of a sentinel, which is how a scenario sees that something did not
   * arrive. The sentinel is stored and has QoS 2, so that it passes neither current values nor QoS 2 messages.
   */
  async received(subscriber, publisher = subscriber) {
    const sentinel = sentinelRoot + ++sentinels;
    await subscriber.subscribe(sentinel, 2);
    await publisher.store(sentinel, sentinel, { qos: 2 });
    await subscriber.sees(sentinel);
    const messages = subscriber.messages.filter(({ topic }) => !topic.startsWith(sentinelRoot));
    return messages.map((message) => ({ ...message, topic: this.shortName(message.topic) }));
  }

  async texts(subscriber, publisher) {
    return (await this.received(subscriber, publisher)).map(({ text }) => text);
  }

  /** The retained values that a new subscriber gets. */
  async currentValues(gateway, filter = "#") {
    const messages = await this.received(await this.listener(gateway, filter));
    return Object.fromEntries(messages.filter(({ retain }) => retain).map(({ topic, text }) => [topic, text]));
  }

  async close() {
    await Promise.all(this.cleanups.splice(0).map((cleanup) => cleanup()));
  }
}
