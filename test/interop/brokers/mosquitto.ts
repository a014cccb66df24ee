import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir, userInfo } from "node:os";
import { join } from "node:path";
import { launch } from "../../support/cli.js";
import { reservePorts } from "../../support/ports.js";
import { until } from "../../support/wait.js";

/** Debian's Mosquitto on loopback, with persistence on as Debian ships it. One process plays every gateway. */
export class Mosquitto {
  static async start() {
    const broker = new Mosquitto(await reservePorts(), mkdtempSync(join(tmpdir(), "ledge-mosquitto-")));
    await broker.launch();
    return broker;
  }

  /** Further lines of mosquitto.conf, for the next start. */
  extraSettings = [];

  constructor(ports, dir) {
    this.ports = ports;
    this.dir = dir;
  }

  async launch() {
    const settings = [
      // Started by root, it would otherwise become a user who cannot write to this folder.
      `user ${userInfo().username}`,
      "allow_anonymous true",
      "persistence true",
      `persistence_location ${this.dir}/`,
      "set_tcp_nodelay true",
      `listener ${this.port()} 127.0.0.1`,
      `listener ${this.webSocketPorts()[0]} 127.0.0.1`,
      "protocol websockets",
      // Without this, the WebSocket library ignores the address and listens on every interface.
      "socket_domain ipv4",
      ...this.extraSettings,
    ];
    const file = join(this.dir, "mosquitto.conf");
    writeFileSync(file, `${settings.join("\n")}\n`);
    this.process = launch("/usr/sbin/mosquitto", ["-c", file]);
    await until("Mosquitto runs", () => {
      if (this.process.code !== undefined) throw new Error(`Mosquitto exited: ${this.log()}`);
      return /mosquitto version \S+ running/.test(this.log());
    });
  }

  port() {
    return this.ports.base;
  }

  webSocketPorts() {
    return [this.ports.base + 1];
  }

  running() {
    return this.process;
  }

  log() {
    return this.process.stderr;
  }

  /** It has one thread and no background work, so it has always finished. */
  async finishedWithDevices() {}

  async restart(_gateway, signal) {
    await this.stop(signal);
    await this.launch();
  }

  /** It acknowledges from memory, so there is no commit to stall. */
  whileCommitsStall(_gateway, work) {
    return work();
  }

  async stop(signal) {
    this.process.child.kill(signal);
    await this.process.finished;
  }

  async destroy() {
    await this.stop("SIGKILL");
    this.ports.release();
    rmSync(this.dir, { recursive: true, force: true });
  }
}
