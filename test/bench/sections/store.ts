import { inFlight, keyCount, keyOf, latency, repeat, smallValue, throughput, times, valuesOf } from "../load.js";
import { writtenBytes } from "../proc.js";
import { atLeast, atMost, contest, figure } from "../rows.js";
import { sum } from "../stats.js";

export const putter = (system) => (at) => system.put(keyOf(at % keyCount), smallValue());
export const fill = (system) => times(keyCount, inFlight, putter(system));

const crowded = (seconds, operation) => throughput(seconds, inFlight, operation);

const putting = (drive) => async (system, options) => {
  const { gatewayPids = [] } = system;
  const written = () => sum(gatewayPids.map(writtenBytes)) / gatewayPids.length;
  await fill(system);
  return repeat(system, options, async () => {
    const before = written();
    const sample = await drive(options.seconds, putter(system));
    return { ...sample, writtenPerPut: (written() - before) / sample.count };
  });
};

const getting = (drive) => async (system, options) => {
  await fill(system);
  await system.flush?.();
  const get = async (at) => {
    const key = keyOf(at % keyCount);
    if ((await system.get(key))?.length !== 256) throw new Error(`A get of ${key} did not give its value.`);
  };
  return repeat(system, options, () => drive(options.seconds, get));
};

const wear = (load) => (samples) => [
  figure(
    `Written to a gateway's disk per put, ${load}`,
    "B",
    samples.map(({ writtenPerPut }) => writtenPerPut),
  ),
];

export const puts = contest({
  measure: "Puts, 256 in flight",
  unit: "/s",
  peers: { nats: atLeast(1.5), etcd: atLeast(4) },
  workload: putting(crowded),
  extra: wear("256 in flight"),
});

export const gets = contest({
  measure: "Gets, 256 in flight",
  unit: "/s",
  peers: { nats: atLeast(4), etcd: null },
  workload: getting(crowded),
});

export const putLatency = contest({
  measure: "Median put, one in flight",
  unit: "ms",
  peers: { etcd: atMost(1.1), nats: null },
  workload: putting(latency),
  extra: wear("one in flight"),
});

export const getLatency = contest({
  measure: "Median get, one in flight",
  unit: "ms",
  peers: { nats: atMost(1), etcd: null },
  workload: getting(latency),
});

export const largePuts = contest({
  measure: "Puts of 1 MB, until flushed",
  unit: "/s",
  peers: { etcd: atLeast(1) },
  workload(system, options) {
    const [count, value] = [options.quick ? 2 : 32, valuesOf(1_000_000)];
    // Each put has a new key, since Ledge offloads only a key's newest value.
    let keys = 0;
    return repeat(system, options, async () => {
      const start = performance.now();
      await times(count, 8, () => system.put(keyOf(keys++), value()));
      await system.flush();
      return { value: count / ((performance.now() - start) / 1000) };
    });
  },
});
