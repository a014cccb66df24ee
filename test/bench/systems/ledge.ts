import { parse, stringify } from "smol-toml";
import { Cluster } from "../../support/cluster.js";
import { Link } from "../../support/proxy.js";
import { until } from "../../support/wait.js";
import { sum } from "../stats.js";

const flushTimeoutMs = 1_800_000;

export class Ledge {
  static label = "Ledge";
  static note = "Ledge syncs each write on a quorum and offloads as it goes. Its gets are linearizable.";
  uplinks = [];

  async start({ flags = [], proxied = false, ...shape } = {}) {
    const cluster = await Cluster.create({ flags, ...shape });
    this.cluster = cluster;
    this.cleanups = cluster.cleanups;
    this.mqttPorts = cluster.gateways.map((id) => cluster.port(id));
    for (const id of cluster.workers) cluster.spawn(id);
    if (proxied) await this.proxyUplink();
    await cluster.start(...cluster.gateways);
    this.store = await cluster.connect();
  }

  /** A node reads ledge.toml once. So after the workers have, a change to their ports reroutes only the gateways. */
  async proxyUplink() {
    const { cluster } = this;
    for (const id of cluster.workers) {
      await until(`${id} listens`, () => cluster.status(id));
      this.uplinks.push(await Link.open("gateways", id, cluster.port(id)));
    }
    cluster.editConfig((text) => {
      const config = parse(text);
      for (const [at, link] of this.uplinks.entries()) config.workers[at].mqtt_port = link.port;
      return stringify(config);
    });
  }

  get pids() {
    return [...this.cluster.nodes.values()].map(({ child }) => child.pid);
  }

  get gatewayPids() {
    return this.cluster.gateways.map((id) => this.cluster.nodes.get(id).child.pid);
  }

  /** Each gateway's value of one figure in /healthz. */
  detail(name) {
    return Promise.all(this.cluster.gateways.map(async (id) => (await this.cluster.status(id)).details[name]));
  }

  get uplinkBytes() {
    return sum(this.uplinks.map((link) => link.bytes));
  }

  delayUplink(roundTripMs) {
    for (const link of this.uplinks) link.delayMs = roundTripMs / 2;
  }

  put(key, value) {
    return this.store.put(key, value);
  }

  /** A conditional put, which gives the new version. Without a version, the key must be absent. */
  async swap(key, value, ifVersion) {
    return (await this.store.put(key, value, { ifVersion, ifAbsent: !ifVersion })).version;
  }

  async get(key) {
    return (await this.store.get(key))?.value;
  }

  flush() {
    return this.store.flush({ timeout: flushTimeoutMs });
  }

  async destroy() {
    await this.cluster?.destroy();
    for (const link of this.uplinks) link.close();
  }
}
