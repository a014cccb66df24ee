import { Command, InvalidArgumentError } from "commander";
import { Cluster } from "../support/cluster.js";
import { sections } from "./sections/index.js";
import { systems } from "./systems/index.js";

const namesIn = (table) => (text) => {
  const names = text === "all" ? Object.keys(table) : text.split(",");
  if (names.every((name) => Object.hasOwn(table, name))) return names;
  throw new InvalidArgumentError(`Give "all", or choose from ${Object.keys(table).join(", ")}.`);
};

const positive = (kind, isKind) => (text) => {
  if (isKind(Number(text)) && Number(text) > 0) return Number(text);
  throw new InvalidArgumentError(`It must be a ${kind} above 0.`);
};

export function readOptions() {
  const usual = Object.keys(sections).filter((name) => !sections[name].onRequest);
  const given = new Command("npm run bench --")
    .option(
      "--only <sections>",
      `"all", or some of ${Object.keys(sections).join(", ")} (default: ${usual.join(", ")})`,
      namesIn(sections),
    )
    .option("--systems <names>", `some of ${Object.keys(systems).join(", ")} (default: all)`, namesIn(systems))
    .option("--seconds <n>", "length of each timed repetition (default: 1.5)", positive("number", Number.isFinite))
    .option("--repeats <n>", "repetitions after the warm-up (default: 3)", positive("whole number", Number.isInteger))
    .option(
      "--warm-up <seconds>",
      "least time before the first repetition (default: 6)",
      positive("number", Number.isFinite),
    )
    .option("--tls", "give Ledge TLS on every connection; the peers stay without")
    .option("--quick", "tiny sizes, to check the harness")
    .option("--json", "print JSON instead of a table")
    .option("--plots <dir>", "write the charts into this folder")
    .parse()
    .opts();
  Cluster.usesTls = given.tls === true;
  const length = given.quick ? { seconds: 0.2, repeats: 1, warmUp: 0 } : { seconds: 1.5, repeats: 3, warmUp: 6 };
  return { only: usual, systems: Object.keys(systems), ...length, ...given };
}
