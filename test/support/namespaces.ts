import { spawnSync } from "node:child_process";
import { launch } from "./cli.js";
import { until } from "./wait.js";

const asOwnRoot = ["--user", "--map-root-user", "--net"];
/** `ip` and `nft` are not on an ordinary user's path. */
const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` };

/** Some systems forbid user namespaces. */
export function hasNamespaces() {
  return spawnSync("unshare", [...asOwnRoot, "true"]).status === 0;
}

/** A network namespace inside a user namespace. It needs no root, and has no link to this machine's network. */
export class Host {
  processes = [];

  /** The first host makes the user namespace, and the others are made from it. */
  static async create(first?: Host) {
    // `cat` holds the namespace, and ends with this process at the latest.
    const hold = ["sh", "-c", "echo ready; exec cat"];
    const holder = first ? first.start("unshare", "--net", ...hold) : launch("unshare", [...asOwnRoot, ...hold]);
    await until("the namespace exists", () => {
      if (holder.code !== undefined) throw new Error(holder.stderr);
      return holder.stdout;
    });
    const host = Object.assign(new Host(), { pid: holder.child.pid, processes: [holder] });
    await host.shell("ip link set lo up");
    return host;
  }

  start(...command) {
    const enter = ["--target", this.pid, "--user", "--net", "--preserve-credentials"];
    const running = launch("nsenter", [...enter, ...command], { env });
    this.processes.push(running);
    return running;
  }

  /** Runs a command that must succeed, and gives what it printed. */
  async run(...command) {
    const { code, stdout, stderr } = await this.start(...command).finished;
    if (code !== 0) throw new Error(`${command.join(" ")} failed: ${stdout}${stderr}`);
    return stdout;
  }

  shell(script) {
    return this.run("sh", "-ec", script);
  }

  /** Makes another host, and plugs it into one of this host's bridges. */
  async attach(name, bridge, address) {
    const host = await Host.create(this);
    await this.shell(`
      ip link add name to-${name} type veth peer name eth0 netns ${host.pid}
      ip link set to-${name} master ${bridge} up`);
    await host.shell(`ip address add ${address}/24 dev eth0; ip link set eth0 up`);
    return host;
  }

  /** Tries a TCP connection, and gives "connected", "timeout" or the error's code. */
  async dial(address, port) {
    const program = `
      const end = (outcome) => process.stdout.write(outcome, () => process.exit());
      net.connect({ host: "${address}", port: ${port}, timeout: 2000 })
        .on("connect", () => end("connected"))
        .on("timeout", () => end("timeout"))
        .on("error", (error) => end(error.code));`;
    return this.run(process.execPath, "-e", program);
  }

  async destroy() {
    for (const { child } of this.processes) child.kill("SIGKILL");
    await Promise.all(this.processes.map(({ finished }) => finished));
  }
}
