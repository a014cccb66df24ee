import { mkdirSync, writeFileSync } from "node:fs";
import { availableParallelism, constants, cpus, loadavg } from "node:os";
import { join } from "node:path";
import { readOptions } from "./options.js";
import { clientLimits, ratioChart, table } from "./report.js";
import { sections } from "./sections/index.js";
import { peerVersions, stopCurrent, systems } from "./systems/index.js";

// tsx turns them on, which makes every stack trace that a client captures slower.
process.setSourceMapsEnabled(false);

let interrupted = false;
for (const signal of ["SIGINT", "SIGTERM"]) {
  process.on(signal, async () => {
    interrupted = true;
    await stopCurrent();
    process.exit(128 + constants.signals[signal]);
  });
}

async function measure(names, options) {
  const [rows, failures] = [[], []];
  for (const section of names) {
    if (interrupted) break;
    console.error(`Measuring ${section}`);
    try {
      rows.push(...(await sections[section].run(options)).map((row) => ({ section, ...row })));
    } catch (error) {
      failures.push(`Section ${section} failed: ${error.message}`);
    }
  }
  return { rows, failures };
}

function print({ machine, versions, options, rows, notes, failures }) {
  const programs = Object.entries(versions).map((entry) => entry.join(" "));
  console.log(`${machine.cores} cores of ${machine.cpu}, load ${machine.loadBefore} before. ${programs.join(", ")}.`);
  console.log(`Median (min–max) of ${options.repeats} × ${options.seconds} s, after a warm-up.\n`);
  console.log([table(rows), "", ...notes, ...failures].join("\n"));
}

function plot(rows, folder) {
  const chart = ratioChart(rows);
  if (!chart) return console.error("No ratio with a target was measured, so there is nothing to plot.");
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, "ratios.svg"), chart);
}

async function main(options) {
  const chosen = (section) => sections[section].systems.filter((name) => options.systems.includes(name));
  const names = options.only.filter((section) => chosen(section).length > 0);
  if (names.length === 0) throw new Error("None of those sections measures any of those systems.");
  const used = [...new Set(names.flatMap(chosen))];
  const versions = { node: process.versions.node, ...peerVersions(used) };
  const machine = { cores: availableParallelism(), cpu: cpus()[0]?.model, loadBefore: loadavg()[0] };
  const { rows, failures } = await measure(names, options);
  const notes = [...used.map((name) => systems[name].note), ...clientLimits(rows)];
  if (options.quick) notes.push("--quick uses tiny sizes, whatever a row's name says. Its figures mean nothing.");
  const report = { machine, versions, options, rows, notes, failures };
  if (options.json) console.log(JSON.stringify(report, null, 2));
  else print(report);
  if (options.plots) plot(rows, options.plots);
  if (failures.length > 0) process.exitCode = 1;
}

await main(readOptions()).catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
