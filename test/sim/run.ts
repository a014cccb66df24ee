import { Command, InvalidArgumentError, Option } from "commander";
import { Violation } from "./checks/violation.js";
import { type SabotageName, sabotages } from "./sabotage.js";
import { runSeed } from "./seed.js";

const failuresShownMax = 10;
const seedsPerProgressLine = 5000;

function wholeNumber(text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError("Give a whole number of at most nine digits.");
  return Number(text);
}

const { seeds, from, trace, sabotage, moves } = new Command("sim")
  .description("Runs the protocol under seeded faults, and checks it.")
  .option("--seeds <count>", "how many seeds to run", wholeNumber, 1000)
  .option("--from <seed>", "the first seed", wholeNumber, 1)
  .option("--moves <count>", "how many moves every seed tries, instead of its own choice", wholeNumber)
  .option("--trace", "print every message")
  .addOption(new Option("--sabotage <name>", "break the protocol on purpose").choices(Object.keys(sabotages)))
  .parse()
  .opts<{ seeds: number; from: number; moves?: number; trace?: true; sabotage?: SabotageName }>();

const began = performance.now();
let ran = 0;
let failed = 0;
let calls = 0;
let moved = 0;
let messages = 0;

function report(): void {
  const { user, system } = process.cpuUsage();
  const each = (totalMs: number) => (totalMs / Math.max(ran, 1)).toFixed(1);
  const speed = `${each(performance.now() - began)} ms a seed (${each((user + system) / 1000)} ms of CPU)`;
  console.log(
    `${ran} seeds from ${from}: ${failed} failed, ${calls} calls, ${moved} moves, ${messages} messages, ${speed}.`,
  );
}

while (ran < seeds && failed < failuresShownMax) {
  try {
    const sim = runSeed(from + ran, { sabotage, moves, print: trace && console.log });
    calls += sim.calls.returned;
    moved += sim.ledger.stages.layouts.length - 1;
    messages += sim.world.links.traffic.total().messages;
  } catch (error) {
    failed++;
    // A broken rule explains itself, but anything else needs its stack.
    console.error(error instanceof Error && error.cause instanceof Violation ? error.message : error);
  }
  if (++ran % seedsPerProgressLine === 0 && ran < seeds) report();
}
report();
process.exitCode = failed > 0 ? 1 : 0;
