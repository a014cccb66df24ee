import { setTimeout as pause } from "node:timers/promises";
import { keepTrying, openCloud, openStore, readCloud } from "../clients.js";

export async function flusher(run, dice, _client, gateway) {
  const store = await keepTrying(run, () => openStore(run, gateway));
  for (; run.active; await pause(dice.between(1000, 4000))) await run.history.flush(() => store.flush());
  await store?.close();
}

export async function cloudReader(run, dice, client, worker) {
  const cloud = await keepTrying(run, () => openCloud(run, worker));
  for (; run.active; await pause(dice.between(0, 200))) {
    const key = run.keys.toRead(dice);
    await run.history.cloudRead("cloud get", client, key, () => readCloud(cloud, key));
  }
  await cloud?.close();
}
