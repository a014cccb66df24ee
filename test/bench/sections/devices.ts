import { inFlight, keyCount, keyOf, paced, repeat, smallValue, throughput, times } from "../load.js";
import { Publisher } from "../publisher.js";
import { atLeast, atMost, contest, figure } from "../rows.js";
import { percentile } from "../stats.js";

async function connectDevices(system, count) {
  const devices = [];
  system.cleanups.push(() => {
    for (const device of devices) device.close();
  });
  // Fewer at once than Mosquitto's listen backlog of 100.
  await times(count, 64, async (at) => {
    devices.push(await Publisher.connect(system.mqttPorts[at % system.mqttPorts.length], system.cluster?.credentials));
  });
  return devices;
}

export const publishes = contest({
  measure: "Retained QoS 1 publishes, 256 in flight",
  unit: "/s",
  peers: { mosquitto: atLeast(0.3) },
  async workload(system, options) {
    const [device] = await connectDevices(system, 1);
    const publish = (at) => device.publish(keyOf(at % keyCount), smallValue());
    return repeat(system, options, () => throughput(options.seconds, inFlight, publish));
  },
});

export const fleet = contest({
  measure: "p99 acknowledgement, 10,000 devices",
  unit: "ms",
  peers: { mosquitto: null },
  async workload(system, options) {
    const [count, periodMs] = options.quick ? [100, 250] : [10_000, 5000];
    const devices = await connectDevices(system, count);
    return repeat(system, options, async () => {
      const waits = await paced(count, periodMs, (at) => devices[at].publish(keyOf(at), smallValue()));
      return { value: percentile(waits, 0.99) };
    });
  },
  extra: (samples) => [figure("p99 acknowledgement, 10,000 devices", "ms", samples, atMost(50))],
});
