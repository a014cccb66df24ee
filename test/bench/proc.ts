import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";

const ticksPerSecond = 100;

function field(pid, file, name) {
  return Number(new RegExp(`^${name}:\\s+(\\d+)`, "m").exec(readFileSync(`/proc/${pid}/${file}`, "utf8"))[1]);
}

export const writtenBytes = (pid) => field(pid, "io", "write_bytes");
export const residentBytes = (pid) => field(pid, "status", "VmRSS") * 1024;
export const peakResidentBytes = (pid) => field(pid, "status", "VmHWM") * 1024;

/** Over its open TCP connections. The kernel's per-process counts would include files. */
export function receivedAndSentBytes(pid) {
  const sockets = execFileSync("ss", ["--tcp", "--info", "--processes", "--numeric", "--oneline"], {
    encoding: "utf8",
    maxBuffer: 2 ** 26,
  });
  const own = sockets.split("\n").filter((line) => line.includes(`pid=${pid},`));
  const counts = [...own.join(" ").matchAll(/bytes_(?:sent|received):(\d+)/g)];
  return counts.reduce((total, [, bytes]) => total + Number(bytes), 0);
}

export function cpuSeconds(pid) {
  const stat = readFileSync(`/proc/${pid}/stat`, "utf8");
  const [user, system] = stat
    .slice(stat.lastIndexOf(")") + 2)
    .split(" ")
    .slice(11, 13);
  return (Number(user) + Number(system)) / ticksPerSecond;
}
