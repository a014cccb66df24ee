import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { launch } from "../../support/cli.js";
import { reservePorts } from "../../support/ports.js";
import { until } from "../../support/wait.js";

/** Debian puts some servers in /usr/sbin, which is not on a user's PATH. */
export function findProgram(name) {
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"];
  return folders.map((folder) => join(folder, name)).find(existsSync);
}

/** A peer's processes, with their ports and folder. */
export class Servers {
  running = [];
  cleanups = [];

  async open() {
    this.ports = await reservePorts();
    this.dir = mkdtempSync(join(tmpdir(), "ledge-bench-"));
  }

  get pids() {
    return this.running.map(({ child }) => child.pid);
  }

  file(name, lines) {
    writeFileSync(join(this.dir, name), `${lines.join("\n")}\n`);
    return join(this.dir, name);
  }

  launch(program, args) {
    this.running.push(launch(findProgram(program), args));
  }

  /** A cluster that is still electing fails requests, so only an exit is final. */
  until(what, attempt) {
    return until(what, () => {
      const exited = this.running.find(({ code }) => code !== undefined);
      if (exited) throw new Error(`${exited.child.spawnfile} exited: ${exited.stderr.slice(-600)}`);
      return attempt().catch(() => undefined);
    });
  }

  async destroy() {
    await Promise.allSettled(this.cleanups.map((cleanup) => cleanup()));
    for (const { child } of this.running) child.kill("SIGKILL");
    await Promise.all(this.running.map(({ finished }) => finished));
    this.ports.release();
    rmSync(this.dir, { recursive: true, force: true });
  }
}
