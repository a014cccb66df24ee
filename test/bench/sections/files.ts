import { randomBytes, randomFillSync, randomInt } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { range } from "../../support/wait.js";
import { lineChart } from "../plot.js";
import { figure } from "../rows.js";
import { spread } from "../stats.js";
import { using } from "../systems/index.js";

const writers = 5;
const editBytes = 64;

/** A whole file is one value, so it cannot be larger than 8 MiB. */
const ways = {
  whole: {
    mebibytes: [1, 2, 4, 8],
    save: (store, key, bytes, ifVersion) => store.put(key, bytes, { ifVersion }),
    read: async (store, key) => Buffer.from((await store.get(key)).value),
  },
  chunked: {
    mebibytes: [1, 2, 4, 8, 16, 32, 64],
    save: (store, key, bytes, base) => store.putFile(key, bytes, { base }),
    read: async (store, key) => Buffer.concat(await (await store.getFile(key)).stream().toArray()),
  },
};

/** In each round, all five change one version at the same moment, each at a random place. */
async function contend(stores, way, key, size, rounds) {
  await way.save(stores[0], key, randomBytes(size));
  const updates = [];
  for (const _ of range(rounds)) {
    await stores[0].flush({ timeout: 600_000 });
    const [{ version }, bytes] = [await stores[0].get(key), await way.read(stores[0], key)];
    const edits = stores.map(() => randomFillSync(Buffer.from(bytes), randomInt(size - editBytes), editBytes));
    const update = async (store, at) => {
      const start = performance.now();
      const refusal = await way.save(store, key, edits[at], version).then(
        () => undefined,
        (error) => error,
      );
      if (refusal && refusal.code !== "VERSION_CONFLICT") throw refusal;
      updates.push({ ms: performance.now() - start, won: !refusal });
    };
    await Promise.all(stores.map(update));
  }
  return {
    times: updates.map(({ ms }) => ms),
    percent: (100 * updates.filter(({ won }) => won).length) / updates.length,
  };
}

function plot(results, folder) {
  const chart = (title, y, yOf) => {
    const pointsOf = (label) => results.filter(({ name }) => name === label).map((one) => [one.mebibytes, yOf(one)]);
    const series = Object.keys(ways).map((label) => ({ label, points: pointsOf(label) }));
    return lineChart({ title, x: { label: "File size, MiB", log: true }, y, series });
  };
  const time = chart("Update time, five writers", { label: "Median ms", log: true }, (one) => spread(one.times).median);
  const success = chart("Updates that succeed, five writers", { label: "Percent" }, (one) => one.percent);
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, "file-update-time.svg"), time);
  writeFileSync(join(folder, "file-update-success.svg"), success);
}

/** The experiment of the Fragmented Objects paper. */
export function fileUpdates({ quick, repeats, plots }) {
  return using("ledge", async ({ cluster }) => {
    const stores = await Promise.all(range(writers).map(() => cluster.connect()));
    const results = [];
    for (const [name, way] of Object.entries(ways)) {
      for (const mebibytes of way.mebibytes.slice(0, quick ? 2 : undefined)) {
        const key = `${name}/${mebibytes}`;
        results.push({ name, mebibytes, ...(await contend(stores, way, key, mebibytes * 2 ** 20, repeats)) });
      }
    }
    if (plots) plot(results, plots);
    return results.flatMap(({ name, mebibytes, times, percent }) => [
      figure(`Update of a ${name} file of ${mebibytes} MiB, five writers`, "ms", times),
      figure(`Updates that succeed, ${name} file of ${mebibytes} MiB`, "%", [percent]),
    ]);
  });
}
