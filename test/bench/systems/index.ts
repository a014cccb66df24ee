import { spawnSync } from "node:child_process";
import { Etcd } from "./etcd.js";
import { Ledge } from "./ledge.js";
import { Mosquitto } from "./mosquitto.js";
import { Nats } from "./nats.js";
import { findProgram, type Servers } from "./servers.js";

export const systems = { ledge: Ledge, nats: Nats, etcd: Etcd, mosquitto: Mosquitto };

let current: Ledge | Servers | undefined;
let stopping = Promise.resolve();

/** Starts a system with empty disks, and removes it after the work. */
export async function using(name, work, settings?) {
  current = new systems[name]();
  try {
    await current.start(settings);
    return await work(current);
  } finally {
    await stopCurrent();
  }
}

export function stopCurrent() {
  if (current) stopping = current.destroy();
  current = undefined;
  return stopping;
}

/** Throws, saying what to install, if a peer is missing. */
export function peerVersions(names) {
  const peers = names.filter((name) => systems[name].needs).map((name) => ({ name, ...systems[name].needs }));
  const missing = peers.filter(({ program }) => !findProgram(program));
  if (missing.length > 0) {
    const list = (field) => missing.map((peer) => peer[field]);
    throw new Error(
      `Cannot find ${list("program").join(", ")}. Run "apt-get install ${list("debian").join(" ")}", ` +
        "or name the other systems with --systems.",
    );
  }
  const versionOf = ({ program, versionFlag }) =>
    /\d+\.\d+\.\d+/.exec(spawnSync(findProgram(program), [versionFlag], { encoding: "utf8" }).stdout)?.[0];
  return Object.fromEntries(peers.map((peer) => [peer.name, versionOf(peer)]));
}
