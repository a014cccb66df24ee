import { range } from "../../support/wait.js";

const resume = (site, gateway, options = {}) => site.paho(gateway, { clientId: site.root, clean: false, ...options });

async function leaveSessionOnG1(site, options) {
  const sleeper = await resume(site, "g1", options);
  await sleeper.subscribe(site.topic("#"), 2);
  await sleeper.disconnect();
}

/** Returns once g1 has the messages, which the publisher's own PUBACK does not promise. */
async function publishFromG2(site, messages) {
  const [publisher, witness] = await Promise.all([site.paho("g2"), site.paho("g1")]);
  await Promise.all(messages.map(([text, qos]) => publisher.publish(site.topic("news"), text, { qos })));
  await site.received(witness, publisher);
}

async function wakeOn(site, gateway) {
  const woken = await resume(site, gateway);
  return { sessionPresent: woken.connack.sessionPresent, texts: await site.texts(woken) };
}

async function acrossRestart(site, signal) {
  await leaveSessionOnG1(site);
  await publishFromG2(site, [["before", 1]]);
  await site.broker.restart("g1", signal);
  await publishFromG2(site, [["after", 1]]);
  return wakeOn(site, "g1");
}

export const sessions = {
  "a persistent session queues QoS 1 and 2, and not QoS 0": {
    outcome: { sessionPresent: true, texts: ["one", "two"] },
    async observe(site) {
      await leaveSessionOnG1(site);
      await publishFromG2(site, [
        ["zero", 0],
        ["one", 1],
        ["two", 2],
      ]);
      return wakeOn(site, "g1");
    },
  },

  "mosquitto_sub -c gets what it missed": {
    outcome: ["missed", "live"],
    async observe(site) {
      await leaveSessionOnG1(site);
      await publishFromG2(site, [["missed", 1]]);
      const sub = await site.sub("g1", ["-c", "-i", site.root, "-q", 1, "-t", site.topic("#")], "%p", 2);
      await publishFromG2(site, [["live", 1]]);
      return sub.lines();
    },
  },

  "a clean connection discards the session": {
    outcome: { sessionPresent: false, texts: [] },
    async observe(site) {
      await leaveSessionOnG1(site);
      await publishFromG2(site, [["queued", 1]]);
      await (await resume(site, "g1", { clean: true })).disconnect();
      return wakeOn(site, "g1");
    },
  },

  "an unacknowledged message is sent again with DUP and its packet id": {
    outcome: { dup: true, sameId: true },
    async observe(site) {
      const session = { clientId: site.root, clean: false };
      const before = await site.device("g1", { ...session, acknowledges: false });
      await before.subscribe(site.topic("news"));
      await publishFromG2(site, [["x", 1]]);
      const first = await before.next("publish");
      await before.disconnect();
      const { dup, messageId } = await (await site.device("g1", session)).next("publish");
      return { dup, sameId: messageId === first.messageId };
    },
  },

  "an MQTT 3.1 CONNACK leaves its reserved byte at zero for a session that is present": {
    outcome: { sessionPresent: false },
    async observe(site) {
      await leaveSessionOnG1(site, { version: 3 });
      return { sessionPresent: (await resume(site, "g1", { version: 3 })).connack.sessionPresent };
    },
  },

  "how many of 1,500 messages an offline session keeps": {
    outcome: 1500,
    async observe(site) {
      await leaveSessionOnG1(site);
      const publisher = await site.device("g1");
      for (const at of range(1500)) publisher.post(site.topic("news"), `${at}`);
      await publisher.next("puback", 1500);
      const woken = await resume(site, "g1");
      // Mosquitto would drop the sentinel too, while the queue is full.
      await woken.sees("100");
      return (await site.received(woken)).length;
    },
  },

  "a persistent session that moves to another gateway, and back": {
    outcome: [
      { sessionPresent: false, texts: [] },
      { sessionPresent: false, texts: [] },
    ],
    async observe(site) {
      await leaveSessionOnG1(site);
      await publishFromG2(site, [["queued", 1]]);
      return [await wakeOn(site, "g3"), await wakeOn(site, "g1")];
    },
  },

  "a persistent session survives an orderly restart": {
    outcome: { sessionPresent: true, texts: ["before", "after"] },
    observe: (site) => acrossRestart(site, "SIGTERM"),
  },

  "a persistent session across a crash": {
    outcome: { sessionPresent: true, texts: ["before", "after"] },
    observe: (site) => acrossRestart(site, "SIGKILL"),
  },
};
