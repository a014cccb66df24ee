import { range } from "../support/wait.js";
import { openCloud, openStore, readCloud, readStore } from "./clients.js";

const lanes = 16;
const patientMs = 20_000;
const flushMs = 120_000;

async function readEach(keys, where, read) {
  const left = [...keys];
  const lane = async () => {
    for (let key = left.pop(); key !== undefined; key = left.pop()) {
      if (!(await read(key))) throw new Error(`Key "${key}" could not be read back ${where}.`);
    }
  };
  await Promise.all(range(lanes).map(lane));
}

/** Adds a last read of every key to the history, where a lost write shows as a stale read. */
export async function readBack(run) {
  const { site, history } = run;
  const { gateways, workers } = site.cluster;
  const keys = new Set(history.operations.map(({ key }) => key));

  const store = await openStore(run, gateways[0], patientMs);
  try {
    await readEach(keys, "through the gateways", (key) =>
      history.read("read-back", "auditor", key, () => readStore(store, key)),
    );
    if (!(await history.flush(() => store.flush({ timeout: flushMs })))) throw new Error("The last flush failed.");
  } finally {
    await store.close();
  }

  await site.kill(...gateways);
  const cloud = await openCloud(run, workers[0], patientMs);
  try {
    await readEach(keys, "from the cloud", (key) =>
      history.cloudRead("cloud read-back", "auditor", key, () => readCloud(cloud, key)),
    );
  } finally {
    await cloud.close();
  }
}
