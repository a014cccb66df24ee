import { setTimeout as pause } from "node:timers/promises";
import { keepTrying } from "../clients.js";
import { bytesOf, drawName, nameOf } from "../values.js";
import { PlainConnection } from "./plain-connection.js";

/** Short, since a key that has no value costs the whole wait. */
const retainedWaitMs = 500;

async function act({ history, keys }, dice, client, connection) {
  if (dice.chance(0.4)) {
    const key = keys.toRead(dice);
    const call = async () => ({ value: nameOf(await connection.get(key, retainedWaitMs)) });
    await history.read("subscribe", client, key, call);
    await connection.unsubscribe(key);
  } else if (dice.chance(0.05)) {
    const key = keys.shared(dice);
    await history.write("empty publish", client, key, null, () => connection.put(key, ""));
  } else {
    const [key, name] = [keys.toWrite(dice), drawName(dice)];
    await history.write("publish", client, key, name, () => connection.put(key, bytesOf(name)));
  }
}

/** It keeps its client id, and fails over to any gateway. */
export async function plainClient(run, dice, client) {
  const { cluster } = run.site;
  while (run.active) {
    const open = () => PlainConnection.open(cluster, dice.pick(cluster.gateways), client);
    const connection = await keepTrying(run, open);
    for (; run.active && !connection.socket.destroyed; await pause(dice.between(0, 40))) {
      await act(run, dice, client, connection);
    }
    connection?.socket.destroy();
  }
}
