import { Kvm } from "@nats-io/kv";
import { connect } from "@nats-io/transport-node";
import { range } from "../../support/wait.js";
import { Servers } from "./servers.js";

export class Nats extends Servers {
  static label = "NATS";
  static needs = { program: "nats-server", debian: "nats-server", versionFlag: "-v" };
  static note =
    "NATS does not sync each write. Its gets are direct: any replica answers, so they are not linearizable.";

  async start() {
    await this.open();
    const route = (at) => `127.0.0.1:${this.ports.base + 10 + at}`;
    for (const at of range(3)) {
      const config = this.file(`${at}.conf`, [
        `server_name: n${at}`,
        `listen: 127.0.0.1:${this.ports.base + at}`,
        `jetstream { store_dir: "${this.dir}/${at}" }`,
        `cluster { name: bench, listen: ${route(at)}, routes: [${range(3).map((to) => `"nats://${route(to)}"`)}] }`,
      ]);
      this.launch("nats-server", ["-c", config]);
    }
    const first = await this.until("NATS listens", () => this.dial(0));
    const leader = await this.until("the NATS bucket has three current replicas", async () => {
      const bucket = await new Kvm(first).create("bench", { replicas: 3, history: 1, timeout: 1000 });
      const { leader, replicas } = (await bucket.status()).streamInfo.cluster;
      return replicas.filter(({ current }) => current).length === 2 && leader;
    });
    // Through any other server, each put would take one more hop.
    this.bucket = await new Kvm(await this.dial(Number(leader.slice(1)))).open("bench", { allow_direct: true });
    if (!this.bucket.direct) throw new Error("NATS gets are not direct. That needs nats-server 2.9 or later.");
  }

  async dial(at) {
    // Otherwise the client captures a stack trace for each request.
    const connection = await connect({ servers: `127.0.0.1:${this.ports.base + at}`, noAsyncTraces: true });
    this.cleanups.push(() => connection.close());
    return connection;
  }

  put(key, value) {
    return this.bucket.put(key, value);
  }

  swap(key, value, revision) {
    return revision ? this.bucket.update(key, value, revision) : this.bucket.create(key, value);
  }

  async get(key) {
    return (await this.bucket.get(key))?.value;
  }
}
