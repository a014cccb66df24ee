import { damageRunning, damageStopped } from "./damage.js";
import { reconfigure } from "./moves.js";
import { delay, partition } from "./network.js";
import { freeze, kill, wipe } from "./processes.js";

export interface Fault {
  readonly name: string;
  /** How many times it comes up in each round of faults. */
  readonly weight: number;
  /** One node from one of the listed layers; or every node, with no other fault under way. */
  readonly strikes: readonly ("gateways" | "workers")[] | "all nodes" | "no node";
  /** Resolves once it has undone what it can. Its victims count as failed until they serve again. */
  apply(run, dice, victims: string[]): Promise<void>;
}

const anyNode = ["gateways", "workers"] as const;

export const faults: Fault[] = [
  { name: "kill", weight: 2, strikes: anyNode, apply: kill },
  { name: "pause", weight: 2, strikes: anyNode, apply: freeze },
  { name: "partition", weight: 2, strikes: anyNode, apply: partition },
  { name: "delay", weight: 1, strikes: "no node", apply: delay },
  { name: "wipe", weight: 1, strikes: ["workers"], apply: wipe },
  { name: "damage stopped", weight: 2, strikes: anyNode, apply: damageStopped },
  { name: "damage running", weight: 2, strikes: anyNode, apply: damageRunning },
  { name: "reconfigure", weight: 3, strikes: "no node", apply: reconfigure },
  { name: "kill all", weight: 1, strikes: "all nodes", apply: kill },
];
