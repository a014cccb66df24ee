import { setTimeout as pause } from "node:timers/promises";

/** Polls until the condition gives something truthy, and returns that. */
export async function until(what, condition, timeoutMs = 45_000) {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    const result = await condition();
    if (result) return result;
    if (performance.now() > deadline) throw new Error(`Gave up waiting until ${what}.`);
    await pause(20);
  }
}

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

export const range = (count) => Array.from({ length: count }, (_, at) => at);
