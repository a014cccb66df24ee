import { generate } from "mqtt-packet";
import { until } from "../../support/wait.js";

async function fateOfPublish(site, topic, payload = "x") {
  const device = await site.device("g1");
  device.post(topic, payload);
  await until("the publish is answered", () => device.closed || device.all("puback").length > 0);
  return device.closed ? "closed" : "acknowledged";
}

/** Subscribes to a filter that ends in the given bytes, which need not be text. */
async function fateOfSubscribe(site, ending) {
  const device = await site.device("g1");
  const topic = site.topic("x".repeat(ending.length));
  const bytes = generate({ cmd: "subscribe", messageId: 1, subscriptions: [{ topic, qos: 1 }] });
  // Only the QoS byte follows the filter.
  bytes.set(ending, bytes.length - 1 - ending.length);
  device.socket.write(bytes);
  await until("the subscribe is answered", () => device.closed || device.all("suback").length > 0);
  return device.closed ? "closed" : device.all("suback")[0].granted;
}

export const topics = {
  "nothing of the broker's own shows under # or $ledge/#": {
    outcome: [],
    async observe(site) {
      const subscriber = await site.paho("g2");
      for (const filter of ["#", "+/#", "$ledge/#"]) await subscriber.subscribe(filter);
      const publisher = await site.paho("g1", { clean: false, will: { topic: site.topic("will"), payload: "x" } });
      await publisher.store(site.topic("a"), "stored");
      await publisher.publish(site.topic("a"), "passing");
      await site.received(subscriber, publisher);
      const seen = subscriber.messages.map(({ topic }) => topic);
      return seen.filter((topic) => !/^(site|\$sentinel)\//.test(topic));
    },
  },

  "a $ topic matches no leading wildcard, and works when it is named": {
    outcome: { "#": [], "+/state": [], "$app/#": ["current", "live"] },
    async observe(site) {
      const publisher = await site.paho("g1");
      await publisher.store("$app/state", "current");
      const subscribers = new Map();
      for (const filter of Object.keys(this.outcome)) {
        subscribers.set(filter, await site.paho("g2"));
        await subscribers.get(filter).subscribe(filter);
      }
      await publisher.store("$app/state", "live");
      const seen = {};
      for (const [filter, subscriber] of subscribers) {
        const messages = await site.received(subscriber, publisher);
        seen[filter] = messages.filter(({ topic }) => topic === "$app/state").map(({ text }) => text);
      }
      return seen;
    },
  },

  "a subscription to $SYS/#": {
    outcome: { granted: 1, hasMessages: false },
    async observe(site) {
      const subscriber = await site.paho("g1");
      const granted = await subscriber.subscribe("$SYS/#");
      return { granted, hasMessages: (await site.received(subscriber)).length > 0 };
    },
  },

  "a publish under $SYS": { outcome: "closed", observe: (site) => fateOfPublish(site, "$SYS/mine") },

  "a publish under $ledge": { outcome: "closed", observe: (site) => fateOfPublish(site, "$ledge/mine") },

  "a publish to a wildcard closes the connection": {
    outcome: "closed",
    observe: (site) => fateOfPublish(site, site.topic("+")),
  },

  "a topic that holds U+FFFD": { outcome: "closed", observe: (site) => fateOfPublish(site, site.topic("\ufffd")) },

  "a filter that holds a NUL, invalid UTF-8 or a misplaced wildcard closes the connection": {
    outcome: ["closed", "closed", "closed"],
    observe: (site) => Promise.all([[0], [0xff], Buffer.from("#x")].map((ending) => fateOfSubscribe(site, ending))),
  },

  "topics of 1,024 and 1,025 bytes": {
    outcome: ["acknowledged", "closed"],
    observe: (site) => Promise.all([1024, 1025].map((size) => fateOfPublish(site, site.topic("").padEnd(size, "x")))),
  },

  "topics of 100 and 101 levels": {
    outcome: ["acknowledged", "closed"],
    observe: (site) => Promise.all([100, 101].map((depth) => fateOfPublish(site, `site${"/x".repeat(depth - 1)}`))),
  },

  "payloads of 8 MiB and one byte more": {
    outcome: ["acknowledged", "closed"],
    observe: (site) =>
      Promise.all([0, 1].map((extra) => fateOfPublish(site, site.topic("big"), Buffer.alloc(2 ** 23 + extra)))),
  },

  "a filter of 1,025 bytes": {
    outcome: { granted: 0x80 },
    observe: async (site) => ({ granted: await (await site.paho("g1")).subscribe(site.topic("").padEnd(1025, "x")) }),
  },

  "a shared subscription": {
    outcome: { granted: 1, texts: [] },
    async observe(site) {
      const [publisher, subscriber] = await Promise.all([site.paho("g1"), site.paho("g2")]);
      const granted = await subscriber.subscribe(`$share/group/${site.topic("jobs")}`);
      await publisher.publish(site.topic("jobs"), "job");
      return { granted, texts: await site.texts(subscriber, publisher) };
    },
  },
};
