import { connectPacket, Device } from "../../support/device.js";
import { range } from "../../support/wait.js";
import { Mosquitto } from "../brokers/mosquitto.js";

/** The lines that docs/mosquitto.md gives for copying an old broker's values. */
const bridgeTo = (port) => [
  "max_queued_messages 0",
  "connection ledge",
  `address 127.0.0.1:${port}`,
  "topic # out 1",
  "cleansession true",
  "notifications false",
  "try_private false",
];

export const bridges = {
  "a bridge from an old Mosquitto copies 1,500 retained values": {
    outcome: 1500,
    async observe(site) {
      const old = await Mosquitto.start();
      site.cleanups.push(() => old.destroy());
      const publisher = await Device.connect({ port: () => old.port(), cleanups: site.cleanups }, "old");
      for (const at of range(1500)) publisher.post(site.topic(at), `${at}`, { retain: true });
      await publisher.next("puback", 1500);
      const arrivals = await site.listener("g2", "#", 0);
      old.extraSettings = bridgeTo(site.port("g1"));
      await old.restart("old", "SIGTERM");
      await arrivals.waitUntil("every value crosses the bridge", () => arrivals.messages.length >= 1500);
      // At QoS 0, which Mosquitto's queue does not limit.
      const late = await site.listener("g3", "#", 0);
      await late.waitUntil("every value is current", () => late.messages.length >= 1500);
      return late.messages.filter(({ topic, text, retain }) => retain && topic === site.topic(text)).length;
    },
  },

  "a client that says it is a bridge": {
    outcome: { code: 0, ownMessages: ["echo"] },
    async observe(site) {
      const bridge = await Device.open(site, "g1");
      bridge.send(connectPacket({ bridgeMode: true }));
      const { returnCode } = await bridge.next("connack");
      await bridge.subscribe(site.topic("#"));
      await bridge.publish(site.topic("own"), "echo");
      await (await site.paho("g1")).publish(site.topic("other"), "last");
      await bridge.sees("last");
      return { code: returnCode, ownMessages: bridge.texts(site.topic("own")) };
    },
  },
};
