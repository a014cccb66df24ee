function connectWithWill(site, gateway, retain = true) {
  const will = { topic: site.topic("status"), payload: "offline", qos: 1, retain };
  return site.paho(gateway, { clientId: site.root, will });
}

async function willOfVanishedClient(site, retain) {
  const listener = await site.listener("g2");
  await (await connectWithWill(site, "g1", retain)).vanish();
  await listener.sees("offline");
  const live = (await site.received(listener)).map((got) => `${got.text}, QoS ${got.qos}, retain ${got.retain}`);
  return { live, current: await site.currentValues("g3") };
}

async function takeOverOn(site, gateway) {
  const listener = await site.listener("g3");
  const first = await connectWithWill(site, "g1");
  const second = await connectWithWill(site, gateway);
  await second.store(site.topic("status"), "online");
  await first.isDropped();
  await second.disconnect();
  await site.broker.finishedWithDevices("g1");
  return { live: await site.texts(listener, await site.paho("g1")), current: await site.currentValues("g3") };
}

export const wills = {
  "a will reaches another gateway": {
    outcome: { live: ["offline, QoS 1, retain false"], current: {} },
    observe: (site) => willOfVanishedClient(site, false),
  },

  "a retained will is stored": {
    outcome: { live: ["offline, QoS 1, retain false"], current: { status: "offline" } },
    observe: (site) => willOfVanishedClient(site, true),
  },

  "DISCONNECT withdraws the will": {
    outcome: [],
    async observe(site) {
      const listener = await site.listener("g2");
      await (await connectWithWill(site, "g1")).disconnect();
      await site.broker.finishedWithDevices("g1");
      return site.texts(listener, await site.paho("g1"));
    },
  },

  "the will on a takeover at the same gateway": {
    outcome: { live: ["offline", "online"], current: { status: "online" } },
    observe: (site) => takeOverOn(site, "g1"),
  },

  "the will on a takeover at another gateway": {
    outcome: { live: ["online"], current: { status: "online" } },
    observe: (site) => takeOverOn(site, "g2"),
  },

  "a will under $SYS": {
    outcome: { code: 5 },
    observe: async (site) => ({ code: (await site.paho("g1", { will: { topic: "$SYS/gone" } })).connack.code }),
  },

  "the will of a device that loses power together with its broker": {
    outcome: { status: "offline" },
    async observe(site) {
      await connectWithWill(site, "g1");
      await site.broker.restart("g1", "SIGKILL");
      await site.broker.finishedWithDevices("g1");
      return site.currentValues("g2");
    },
  },
};
