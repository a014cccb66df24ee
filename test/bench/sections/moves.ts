import { setTimeout as pause } from "node:timers/promises";
import { comeAndGo } from "../../support/churn.js";
import { add, must, serve } from "../../support/operator.js";
import { inFlight, keyOf, paced, smallValue, times } from "../load.js";
import { receivedAndSentBytes, residentBytes } from "../proc.js";
import { figure } from "../rows.js";
import { percentile } from "../stats.js";
import { using } from "../systems/index.js";

const operationsPerSecond = 200;
const sliceMs = 250;
const steps = [
  { name: "1 + 1 to 3 + 5", spares: ["g2", "g3", "w2", "w3", "w4", "w5"], gateways: "g1,g2,g3" },
  { name: "3 + 5 to 5 + 5", spares: ["g4", "g5"], gateways: "g1,g2,g3,g4,g5" },
];

/** The milliseconds of each put and get that fell due during some work. A slice never waits for the one before. */
async function waitsDuring(ledge, keys, work) {
  const operation = (at) => {
    const key = keyOf(Math.floor(Math.random() * keys));
    return at % 2 ? ledge.get(key) : ledge.put(key, smallValue());
  };
  const slices = [];
  const startSlice = () => {
    slices.push(paced((operationsPerSecond * sliceMs) / 1000, sliceMs, operation));
    // A failure surfaces below, and must not count as unhandled until then.
    slices.at(-1).catch(() => {});
  };
  startSlice();
  const timer = setInterval(startSlice, sliceMs);
  const start = performance.now();
  await work().finally(() => clearInterval(timer));
  const seconds = (performance.now() - start) / 1000;
  return { seconds, waits: (await Promise.all(slices)).flat() };
}

export function growth(options) {
  const keys = options.quick ? 500 : 100_000;
  const grow = async (ledge) => {
    const { cluster } = ledge;
    await times(keys, inFlight, (at) => ledge.put(keyOf(at), smallValue()));
    await ledge.flush();
    const calm = await waitsDuring(ledge, keys, () => pause(options.seconds * options.repeats * 1000));
    const rows = [figure("p99 on 1 + 1, before growing", "ms", [percentile(calm.waits, 0.99)])];
    for (const { name, spares, gateways } of steps) {
      await add(cluster, ...spares);
      await serve(cluster, ...spares);
      const move = () => must(cluster, "reconfigure", "--gateways", gateways, "--workers", "w1,w2,w3,w4,w5");
      const { seconds, waits } = await waitsDuring(ledge, keys, move);
      rows.push(
        figure(`Growing ${name}, 100,000 keys`, "s", [seconds]),
        figure(`p99 while growing ${name}`, "ms", [percentile(waits, 0.99)]),
        figure(`Longest call while growing ${name}`, "ms", [percentile(waits, 1)]),
      );
    }
    return rows;
  };
  return using("ledge", grow, { gateways: 1, workers: 1 });
}

async function heapBytes(cluster) {
  const metrics = await (await fetch(cluster.httpUrl("g1", "/metrics"))).text();
  return Number(metrics.match(/^nodejs_heap_size_used_bytes\S* (\d+)$/m)[1]);
}

export function churn(options) {
  // The rest is long enough for V8 to notice that the process is idle, and give memory back.
  const [clients, restMs, idleSeconds] = options.quick ? [100, 200, 1] : [7000, 75_000, 10];
  return using("ledge", async ({ cluster, store, gatewayPids: [pid] }) => {
    const atRest = async (when) => {
      await pause(restMs);
      const before = receivedAndSentBytes(pid);
      await pause(idleSeconds * 1000);
      return [
        figure(`Gateway RSS ${when}`, "MB", [residentBytes(pid) / 1e6]),
        figure(`Idle gateway traffic ${when}`, "B/s", [(receivedAndSentBytes(pid) - before) / idleSeconds]),
        figure(`Gateway heap in use ${when}`, "MB", [(await heapBytes(cluster)) / 1e6]),
      ];
    };
    await store.put("churn/state", "1");
    await store.flush();
    const before = await atRest("before any churn");
    await comeAndGo(cluster, clients);
    return [...before, ...(await atRest("after 7,000 clients"))];
  });
}
