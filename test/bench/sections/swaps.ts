import { inFlight, keyOf, latency, repeat, smallValue, throughput, times } from "../load.js";
import { contest } from "../rows.js";

/** Each put names the version that the last one gave, and no two in flight share a key. So none may be refused. */
const swapping = (drive) => async (system, options) => {
  const idle = [];
  await times(inFlight, inFlight, async (at) => {
    idle.push({ key: keyOf(at), version: await system.swap(keyOf(at), smallValue()) });
  });
  const swap = async () => {
    const lane = idle.shift();
    lane.version = await system.swap(lane.key, smallValue(), lane.version);
    idle.push(lane);
  };
  return repeat(system, options, () => drive(options.seconds, swap));
};

export const swaps = contest({
  measure: "Conditional puts, 256 in flight",
  unit: "/s",
  peers: { etcd: null, nats: null },
  workload: swapping((seconds, operation) => throughput(seconds, inFlight, operation)),
});

export const swapLatency = contest({
  measure: "Median conditional put, one in flight",
  unit: "ms",
  peers: { etcd: null, nats: null },
  workload: swapping(latency),
});
