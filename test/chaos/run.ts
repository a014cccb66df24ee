import { randomInt } from "node:crypto";
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Command, InvalidArgumentError } from "commander";
import { checkHistory } from "../check/linearizability.js";
import { Cluster } from "../support/cluster.js";
import { checkCloud } from "./checks.js";
import { plantStaleRead } from "./sabotage.js";
import { Trial } from "./trial.js";

const violationsShownMax = 10;

function positive(text) {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError("Give a whole number from 1 to 999999999.");
  return Number(text);
}

const options = new Command("chaos")
  .description("Runs real nodes and clients under faults, and checks that nothing is lost.")
  .option("--seconds <count>", "how long faults go on", positive, 60)
  .option("--seed <seed>", "seeds the choices, though timing still varies", positive, randomInt(1, 1e9))
  .option("--gateways <count>", "how many gateways", positive, 3)
  .option("--workers <count>", "how many workers", positive, 5)
  .option("--tls", "use TLS on every connection")
  .option("--plant-stale-read", "falsify one read, which must fail the run")
  .parse()
  .opts();

Cluster.usesTls = options.tls === true;
const run = await Trial.create(options);
const { site, history, tally } = run;
const { dir } = site.cluster;
// A paused node would outlive even an interrupt from the terminal.
process.on("exit", () => void site.kill(...site.running.keys()));
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

console.log(`Seed ${options.seed}: ${options.gateways} gateways, ${options.workers} workers, ${options.seconds} s.`);
await run.perform(options.seconds).catch((error) => run.abort(error.message));
await site.close();

if (options.plantStaleRead) plantStaleRead(history);
const violations = [...run.violations, ...checkHistory(history.operations), ...checkCloud(history)];
for (const group of ["operations", "unanswered", "faults", "repairs"]) console.log(tally.line(group));
console.log(`longest wait for any write: ${Math.round(run.stallMs)} ms`);
console.log(`violations: ${violations.length}`);
for (const violation of violations.slice(0, violationsShownMax)) console.error(violation);

if (violations.length === 0) rmSync(dir, { recursive: true });
else {
  const { operations, cloudReads, flushes } = history;
  writeFileSync(join(dir, "history.json"), JSON.stringify({ violations, operations, cloudReads, flushes }));
  console.error(`The data, the logs and the history are kept in ${dir}.`);
  process.exitCode = 1;
}
