import { Etcd3 } from "etcd3";
import { range } from "../../support/wait.js";
import { Servers } from "./servers.js";

export class Etcd extends Servers {
  static label = "etcd";
  static needs = { program: "etcd", debian: "etcd-server", versionFlag: "--version" };
  static note = "etcd syncs each write, and its gets are linearizable.";

  async start() {
    await this.open();
    const clientUrl = (at) => `http://127.0.0.1:${this.ports.base + at}`;
    const peerUrl = (at) => clientUrl(10 + at);
    for (const at of range(3)) {
      this.launch("etcd", [
        `--name=e${at}`,
        `--data-dir=${this.dir}/${at}`,
        `--listen-client-urls=${clientUrl(at)}`,
        `--advertise-client-urls=${clientUrl(at)}`,
        `--listen-peer-urls=${peerUrl(at)}`,
        `--initial-advertise-peer-urls=${peerUrl(at)}`,
        `--initial-cluster=${range(3).map((member) => `e${member}=${peerUrl(member)}`)}`,
        `--quota-backend-bytes=${8 * 1024 ** 3}`,
        "--logger=zap",
        "--log-level=error",
      ]);
    }
    // Through a follower, each request would take one more hop.
    const leads = async (at) => {
      const request = { method: "POST", body: "{}", signal: AbortSignal.timeout(5000) };
      const { leader, header } = await (await fetch(`${clientUrl(at)}/v3/maintenance/status`, request)).json();
      return leader === header.member_id && clientUrl(at);
    };
    const hosts = await this.until("etcd has a leader", async () =>
      (await Promise.all(range(3).map(leads))).find(Boolean),
    );
    const client = new Etcd3({ hosts });
    this.cleanups.push(() => client.close());
    // The bare RPCs, which cost less than the client's request builders.
    this.kv = client.kv;
  }

  put(key, value) {
    return this.kv.put({ key: Buffer.from(key), value });
  }

  async swap(name, value, revision = 0) {
    const key = Buffer.from(name);
    const { succeeded, header } = await this.kv.txn({
      compare: [{ key, target: "Mod", result: "Equal", mod_revision: revision }],
      success: [{ request_put: { key, value } }],
    });
    if (!succeeded) throw new Error(`etcd refused a transaction on ${name}.`);
    return header.revision;
  }

  async get(key) {
    return (await this.kv.range({ key: Buffer.from(key) })).kvs[0]?.value;
  }

  /** A put is already as durable as it will get. */
  async flush() {}
}
