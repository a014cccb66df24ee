import type { Moment } from "./shapes.js";

export function msOf(moment: Moment): number {
  return new Date(moment).getTime();
}

export function number(value: number): string {
  return value.toLocaleString(undefined, {
    maximumSignificantDigits: Number.isInteger(value) ? 21 : 7,
    notation: value !== 0 && (Math.abs(value) >= 1e15 || Math.abs(value) < 1e-6) ? "scientific" : "standard",
  });
}

export function counted(count: number, noun: string): string {
  return `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
}

export function bytes(count: number): string {
  if (count < 1024) return `${count} B`;
  const power = Math.min(4, Math.floor(Math.log2(count) / 10));
  const scaled = count / 1024 ** power;
  return `${scaled.toFixed(scaled < 10 ? 1 : 0)}\u00a0${"KMGT"[power - 1]}iB`;
}

export function duration(ms: number): string {
  const seconds = Math.max(0, Math.round(ms / 1000));
  if (seconds < 90) return `${seconds} s`;
  if (seconds < 90 * 60) return `${Math.round(seconds / 60)} min`;
  return seconds < 48 * 3600 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86_400)} days`;
}

export function ago(ms: number): string {
  return ms < 2000 ? "just now" : `${duration(ms)} ago`;
}

export function dateTime(ms: number): string {
  return new Date(ms).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium", hourCycle: "h23" });
}
