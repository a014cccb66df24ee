import { setTimeout as pause } from "node:timers/promises";
import { keepTrying, openStore, readStore } from "../clients.js";
import { bytesOf, drawName } from "../values.js";

export async function libraryClient(run, dice, client, gateway) {
  const { history, keys } = run;
  const store = await keepTrying(run, () => openStore(run, gateway));
  for (; run.active; await pause(dice.between(0, 40))) {
    if (dice.chance(0.5)) {
      const key = keys.toRead(dice);
      await history.read("get", client, key, () => readStore(store, key));
    } else if (dice.chance(0.1)) {
      const key = keys.shared(dice);
      await history.write("delete", client, key, null, () => store.delete(key));
    } else {
      const [key, name] = [keys.toWrite(dice), drawName(dice)];
      await history.write("put", client, key, name, () => store.put(key, bytesOf(name)));
    }
  }
  await store?.close();
}
