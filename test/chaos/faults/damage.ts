import { closeSync, fstatSync, openSync, readdirSync, readSync, statSync, writeSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { scrub } from "../recovery.js";

/** Random places seldom hit the header and the list of tables, so some damage is aimed there. */
const headBytes = 4096;
/** A worker has a folder for each later coding. */
const databaseFiles = /^(main\.\d+\/)?ledge\.db(-wal)?$/;

function flipBytes({ site, note }, dice, id) {
  const paths = readdirSync(site.dataFolder(id), { recursive: true })
    .filter((name) => databaseFiles.test(name))
    .map((name) => join(site.dataFolder(id), name));
  const path = dice.pick(paths.filter((one) => statSync(one, { throwIfNoEntry: false })?.size > 0));
  const file = openSync(path, "r+");
  const { size } = fstatSync(file);
  const span = dice.chance(0.25) ? Math.min(size, headBytes) : size;
  const offsets = Array.from({ length: dice.pick([1, 8, 64]) }, () => dice.between(0, span - 1));
  const byte = Buffer.alloc(1);
  for (const offset of offsets) {
    readSync(file, byte, 0, 1, offset);
    byte[0] ^= dice.between(1, 255);
    writeSync(file, byte, 0, 1, offset);
  }
  closeSync(file);
  note(`flipped bytes of ${path} at ${offsets}`);
}

/** Damage that nobody has noticed still counts against the budget, so a fault lasts until a scrub has been through. */
async function bringToLight(run, id) {
  const { damageFound } = await scrub(run, id);
  if (damageFound > 0) run.tally.add("repairs", "damage found");
}

export async function damageStopped(run, dice, [id]) {
  // After a kill, the log covers most of the main file and would hide damage there. A clean stop leaves no log.
  await (dice.chance(0.7) ? run.site.stop(id) : run.site.kill(id));
  flipBytes(run, dice, id);
  run.site.start(id);
  await bringToLight(run, id);
}

export async function damageRunning(run, dice, [id]) {
  try {
    flipBytes(run, dice, id);
  } catch (error) {
    // The end of a move may remove a database at any moment.
    if (error.code !== "ENOENT") throw error;
  }
  await pause(dice.between(200, 1500));
  if (dice.chance(0.5)) await bringToLight(run, id);
  // Some damage to the log shows only when SQLite next replays it.
  await run.site.kill(id);
  run.site.start(id);
  await bringToLight(run, id);
}
