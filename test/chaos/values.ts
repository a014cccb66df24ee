import { createHash } from "node:crypto";

/** A value's name gives its size and all its bytes, so that the history need keep only the name. */
export function bytesOf(name) {
  const outputLength = Number(name.split("+")[1]);
  return Buffer.concat([Buffer.from(`${name};`), createHash("shake128", { outputLength }).update(name).digest()]);
}

/** Wrong bytes get a name that nobody wrote, which the checks then report. */
export function nameOf(value) {
  const bytes = Buffer.from(value);
  const name = /^(\d+\+\d{1,6});/.exec(bytes.toString("latin1", 0, 32))?.[1];
  return name && bytesOf(name).equals(bytes) ? name : `garbled ${bytes.toString("hex", 0, 16)}`;
}

let drawn = 0;

export function drawName(dice) {
  return `${++drawn}+${dice.chance(0.08) ? dice.between(80_000, 120_000) : dice.between(1, 200)}`;
}
