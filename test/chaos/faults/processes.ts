import { rmSync } from "node:fs";
import { setTimeout as pause } from "node:timers/promises";

export async function kill({ site }, dice, ids) {
  await site.kill(...ids);
  await pause(dice.between(0, 1500));
  site.start(...ids);
}

export async function freeze({ site }, dice, [id]) {
  site.signal(id, "SIGSTOP");
  await pause(dice.between(200, 4000));
  site.signal(id, "SIGCONT");
}

export async function wipe({ site }, _dice, [id]) {
  await site.kill(id);
  rmSync(site.dataFolder(id), { recursive: true });
  site.start(id);
}
