const bothAcknowledged = ["acknowledged", "acknowledged"];

/**
 * What Debian's Mosquitto does, in each scenario where it differs from Ledge. In all others it must give Ledge's
 * outcome. docs/mosquitto.md tells users of each row.
 */
export const mosquittoOutcomes = {
  "a subscription to $SYS/#": { granted: 1, hasMessages: true },
  "a publish under $SYS": "acknowledged",
  "a publish under $ledge": "acknowledged",
  "a topic that holds U+FFFD": "acknowledged",
  "topics of 1,024 and 1,025 bytes": bothAcknowledged,
  "topics of 100 and 101 levels": bothAcknowledged,
  "payloads of 8 MiB and one byte more": bothAcknowledged,
  "a filter of 1,025 bytes": { granted: 1 },
  "a shared subscription": { granted: 1, texts: ["job"] },

  "the QoS of each copy, for overlapping subscriptions at QoS 0 and 2": { "wildcard higher": [0], "exact higher": [2] },
  "the order of a QoS 2 publish and a QoS 1 publish that is sent before its PUBREL": ["second", "first"],

  "a publish without retain under always_store": {},
  "the order of current values that were stored as c, a, b": ["c", "a", "b"],
  // 20 in flight, and max_queued_messages.
  "how many of 1,500 current values a QoS 1 subscription gets": 1020,

  "an MQTT 5 client, which then tries 3.1.1": { mosquittoPub: "", pahoCode: 0, fallbackCode: 0, logSaysWhy: false },
  "client ids of 1,024 and 1,025 bytes": [0, 0],
  "a client that says it is a bridge": { code: 0, ownMessages: [] },

  "how many of 1,500 messages an offline session keeps": 1000,
  "a persistent session that moves to another gateway, and back": [
    { sessionPresent: true, texts: ["queued"] },
    { sessionPresent: true, texts: [] },
  ],
  // It saves every 30 minutes, and on an orderly stop.
  "a persistent session across a crash": { sessionPresent: false, texts: [] },

  "the will on a takeover at another gateway": { live: ["offline", "online"], current: { status: "online" } },
  "a will under $SYS": { code: 0 },
  "the will of a device that loses power together with its broker": {},

  "k=1, k=2, then the first packet again with DUP": { k: "1" },
  "a subscriber that stops reading while 500 values of 64 KiB are written": { otherGot: 500, stalled: "caught up" },
  "an acknowledged retained publish across a crash": {},
};
