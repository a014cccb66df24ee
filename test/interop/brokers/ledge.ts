import { Cluster } from "../../support/cluster.js";
import { until } from "../../support/wait.js";

/** Three gateways and a worker, behind the same methods as `Mosquitto`. */
export class Ledge {
  static async start() {
    return new Ledge(await Cluster.start({ workers: 1, flags: ["--always-store", "site/+/always/#"] }));
  }

  constructor(cluster) {
    this.cluster = cluster;
  }

  port(gateway) {
    return this.cluster.port(gateway);
  }

  webSocketPorts(gateway) {
    return [this.port(gateway), Number(new URL(this.cluster.httpUrl(gateway, "/")).port)];
  }

  running(gateway) {
    return this.cluster.nodes.get(gateway);
  }

  log(gateway) {
    return this.cluster.log(gateway);
  }

  /** Returns once the gateway has published its wills and its last devices' writes. */
  finishedWithDevices(gateway) {
    return until(`${gateway} has no devices`, async () => (await this.cluster.status(gateway)).details.devices === 0);
  }

  async restart(gateway, signal) {
    this.cluster.signal(signal, gateway);
    await this.running(gateway).finished;
    await this.cluster.start(gateway);
  }

  /** Freezes the gateway's peers, so that it can commit nothing until `work` is done. */
  async whileCommitsStall(gateway, work) {
    const peers = this.cluster.gateways.filter((id) => id !== gateway);
    this.cluster.signal("SIGSTOP", ...peers);
    try {
      await work();
    } finally {
      this.cluster.signal("SIGCONT", ...peers);
    }
  }

  destroy() {
    return this.cluster.destroy();
  }
}
