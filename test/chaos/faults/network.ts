import { setTimeout as pause } from "node:timers/promises";

/** Cuts a node off from all its peers, or from some. Connections hang, or else break and lose what was in flight. */
export async function partition({ site }, dice, [id]) {
  const { ids } = site.cluster;
  const peers = dice.chance(0.6) ? ids : dice.some(ids, Math.ceil(ids.length / 2));
  const joins = (one, other) => one === id && peers.includes(other);
  const links = site.links.filter(({ from, to }) => joins(from, to) || joins(to, from));
  for (const link of links) link.cuts++;
  await pause(dice.between(500, 4000));
  const breaks = dice.chance(0.5);
  for (const link of links) {
    if (breaks) link.reset();
    link.cuts--;
  }
}

export async function delay({ site }, dice) {
  const delays = site.links.filter(() => dice.chance(0.4)).map((link) => [link, dice.between(5, 200)]);
  for (const [link, ms] of delays) link.delayMs += ms;
  await pause(dice.between(1000, 3000));
  for (const [link, ms] of delays) link.delayMs -= ms;
}
