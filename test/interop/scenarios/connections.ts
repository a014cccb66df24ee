import { generate } from "mqtt-packet";
import { connectPacket, Device } from "../../support/device.js";
import { until } from "../../support/wait.js";
import { mosquittoPub } from "../clients/mosquitto-tools.js";

const cleanSessionFlag = 0x02;
const connectFlagsOffset = 9;

export const connections = {
  "MQTT 3.1 works, with a client id longer than its 23 characters": {
    outcome: ["old and good"],
    async observe(site) {
      const subscriber = await site.paho("g2", { version: 3, clientId: "an-id-that-is-longer-than-23-characters" });
      await subscriber.subscribe(site.topic("a"));
      await site.pub("g1", ["-V", "mqttv31", "-q", 2, "-t", site.topic("a"), "-m", "old and good"]);
      await subscriber.sees("old and good");
      return site.texts(subscriber);
    },
  },

  "an MQTT 5 client, which then tries 3.1.1": {
    outcome: { mosquittoPub: "Unsupported Protocol Version", pahoCode: 0x84, fallbackCode: 0, logSaysWhy: true },
    async observe(site) {
      const { stderr } = await mosquittoPub(site.port("g1"), ["-V", "mqttv5", "-t", site.topic("a"), "-m", "x"]);
      const modern = await site.paho("g1", { version: 5, clientId: "modern" });
      const fallback = await site.paho("g1", { clientId: "modern" });
      const logLines = () => site.broker.log("g1").split("\n");
      await until("the log names the client", () => logLines().some((line) => line.includes("modern")));
      return {
        mosquittoPub: stderr.match(/Unsupported Protocol Version/i)?.[0] ?? stderr,
        pahoCode: modern.connack.code,
        fallbackCode: fallback.connack.code,
        logSaysWhy: logLines().some((line) => /modern.*refused an MQTT 5 client/.test(line)),
      };
    },
  },

  "WebSocket clients exchange messages with TCP clients, on every WebSocket port and any path": {
    outcome: [true],
    async observe(site) {
      const payload = Buffer.alloc(200_000, "\xff\x00frame", "latin1");
      const plain = await site.paho("g1");
      const intact = new Set();
      for (const [at, port] of site.broker.webSocketPorts("g2").entries()) {
        for (const webSocketPath of ["/mqtt", "/"]) {
          const topic = site.topic(at + webSocketPath);
          const browser = await site.paho("g2", { port, webSocketPath });
          await Promise.all([browser.subscribe(`${topic}/down`), plain.subscribe(`${topic}/up`)]);
          await Promise.all([browser.store(`${topic}/up`, payload), plain.store(`${topic}/down`, payload)]);
          for (const messages of [await site.received(browser, plain), await site.received(plain, browser)])
            intact.add(messages.at(-1)?.hex === payload.toString("hex"));
          plain.messages.length = 0;
        }
      }
      return [...intact];
    },
  },

  "clients with empty ids do not displace each other": {
    outcome: [["hello"], ["hello"]],
    async observe(site) {
      const nameless = await Promise.all(["g1", "g1", "g2"].map((gateway) => site.paho(gateway, { clientId: "" })));
      const [publisher, ...subscribers] = nameless;
      for (const subscriber of subscribers) await subscriber.subscribe(site.topic("a"));
      await publisher.publish(site.topic("a"), "hello");
      return Promise.all(subscribers.map((subscriber) => site.texts(subscriber, publisher)));
    },
  },

  "an empty id is refused for a persistent session": {
    outcome: { returnCode: 2 },
    async observe(site) {
      // Every client library refuses to build this packet.
      const bytes = generate(connectPacket({ clientId: "" }));
      bytes[connectFlagsOffset] &= ~cleanSessionFlag;
      const device = await Device.open(site, "g1");
      device.socket.write(bytes);
      return { returnCode: (await device.next("connack")).returnCode };
    },
  },

  "client ids of 1,024 and 1,025 bytes": {
    outcome: [0, 2],
    observe: (site) =>
      Promise.all(
        [1024, 1025].map(async (size) => (await site.paho("g1", { clientId: "x".repeat(size) })).connack.code),
      ),
  },

  "a user name and password are accepted unchecked": {
    outcome: 0,
    observe: async (site) => (await site.paho("g1", { login: ["anyone", "anything"] })).connack.code,
  },

  "a client id that connects again ends its first connection, on the same gateway or another": {
    outcome: [true, true, false],
    async observe(site) {
      const clients = [];
      for (const gateway of ["g1", "g1", "g2"]) {
        const previous = clients.at(-1);
        clients.push(await site.paho(gateway, { clientId: site.root }));
        await previous?.isDropped();
      }
      await clients.at(-1).store(site.topic("a"), "still served");
      return clients.map(({ closed }) => closed);
    },
  },

  "a silent client is dropped after its keep-alive and its will is sent, while one that pings stays": {
    outcome: { waitedForKeepAlive: true, wills: ["silent"] },
    async observe(site) {
      const listener = await site.listener("g2");
      const connect = (payload) => site.device("g1", { keepalive: 2, will: { topic: site.topic("will"), payload } });
      const pinger = await connect("pinger");
      const start = performance.now();
      const silent = await connect("silent");
      await until("the silent client is dropped", () => pinger.ping().then(() => silent.closed));
      const waitedForKeepAlive = performance.now() - start > 2000;
      await listener.sees("silent");
      await pinger.disconnect();
      return { waitedForKeepAlive, wills: await site.texts(listener) };
    },
  },
};
