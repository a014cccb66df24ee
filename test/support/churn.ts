import { connect } from "../../dist/devices/index.js";
import { PlainConnection } from "../chaos/workloads/plain-connection.js";
import { range } from "./wait.js";

const lanes = 32;
const patientMs = 60_000;

async function libraryVisit(cluster, gateway) {
  const store = await connect({ gateways: [cluster.url(gateway)], timeout: patientMs });
  await store.watch("churn/#").next();
  await store.close();
}

async function plainVisit(cluster, gateway, at) {
  const device = await PlainConnection.open(cluster, gateway, `visitor-${at}`, patientMs);
  await device.get("churn/state", patientMs);
  device.socket.destroy();
}

/** Library clients and plain devices in turn. Each subscribes to churn/state, which must have a value, and vanishes. */
export async function comeAndGo(cluster, count) {
  let next = 0;
  const lane = async () => {
    for (let at = next++; at < count; at = next++)
      await (at % 2 ? plainVisit : libraryVisit)(cluster, cluster.gateways[at % cluster.gateways.length], at);
  };
  await Promise.all(range(lanes).map(lane));
}
