import { readFileSync } from "node:fs";

const ticksPerSecond = 100;

function field(pid, file, name) {
  return Number(new RegExp(`^${name}:\\s+(\\d+)`, "m").exec(readFileSync(`/proc/${pid}/${file}`, "utf8"))[1]);
}

export const writtenBytes = (pid) => field(pid, "io", "write_bytes");
export const residentBytes = (pid) => field(pid, "status", "VmRSS") * 1024;
export const peakResidentBytes = (pid) => field(pid, "status", "VmHWM") * 1024;

export function cpuSeconds(pid) {
  const stat = readFileSync(`/proc/${pid}/stat`, "utf8");
  const [user, system] = stat
    .slice(stat.lastIndexOf(")") + 2)
    .split(" ")
    .slice(11, 13);
  return (Number(user) + Number(system)) / ticksPerSecond;
}
