import { messageOf } from "../../shared/errors.js";
import { DoorWorkload } from "./door/workload.js";
import { type FaultName, faults } from "./faults.js";
import { type SabotageName, sabotages } from "./sabotage.js";
import { Simulation } from "./simulation.js";
import { Storm } from "./storm.js";
import { trace } from "./trace.js";
import { Workload } from "./workload.js";
import { Dice } from "./world/dice.js";
import { layouts } from "./world/layouts.js";

export interface SeedOptions {
  readonly sabotage?: SabotageName;
  readonly print?: (line: string) => void;
}

/** The default shape comes up most, and the one with nothing to disagree about least. */
const shapeOdds: (keyof typeof layouts)[] = ["1+1", "3+5", "3+5", "3+5", "3+5", "5+5", "5+5", "5+5, f1=2", "4+5, k<d"];

function planOf(dice: Dice) {
  const shape = dice.pick(shapeOdds);
  const { gateways, workers, gatewayFailures, workerFailures } = layouts[shape];
  const faultChance = dice.pick([0.15, 0.35, 0.6]);
  const dead = [
    ...dice.some(gateways, dice.pick([0, gatewayFailures])),
    ...dice.some(workers, dice.pick([0, workerFailures])),
  ];
  return {
    shape,
    cacheBytes: dice.pick([0, 0, 100, 1_000_000]),
    devices: dice.pick(["plain", "plain", "plain", "bare", "none", "none"] as const),
    history: { filters: dice.pick([[], [], ["#"], ["a/+"]]) },
    useWire: dice.chance(0.25),
    stormMs: dice.pick([300, 1500, 3000, 6000]),
    faults: (Object.keys(faults) as FaultName[]).filter(() => dice.chance(faultChance)),
    leftDead: dead.map(({ id }) => id),
  };
}

/** One whole run: calls in a storm of faults, then calm. A failure says how to replay it, and has its `cause`. */
export function runSeed(seed: number, { sabotage, print }: SeedOptions = {}): Simulation {
  const dice = new Dice(seed);
  const plan = planOf(dice);
  const sim = new Simulation({ ...plan, layout: layouts[plan.shape] }, dice);
  const { world } = sim;
  try {
    if (print) trace(world, print);
    if (sabotage) sabotages[sabotage](world);
    const workload = new Workload(sim);
    const storm = new Storm(world, plan.stormMs, plan.devices === "none");
    world.links.weather.delayMs = () => dice.between(1, 5);
    for (const fault of plan.faults) faults[fault](storm);
    workload.schedule(storm, plan.devices === "bare");
    const door = plan.devices === "plain" ? new DoorWorkload(sim, storm, workload.keys) : undefined;
    world.agenda.run(plan.stormMs);

    if (world.hosts.some((host) => !world.isWhole(host))) {
      storm.end([]);
      sim.repair();
    }
    storm.end(plan.leftDead);
    // Reads and flushes push the gateways along, so these must first converge without any new ones.
    sim.settle();
    door?.calm();
    workload.finalCalls();
    door?.finish();
    sim.conclude();
    return sim;
  } catch (cause) {
    const replay = `npm run sim -- --from ${seed} --seeds 1 --trace${sabotage ? ` --sabotage ${sabotage}` : ""}`;
    const lines = [
      `Seed ${seed} failed at ${world.agenda.now} ms. ${messageOf(cause)}`,
      `Plan: ${JSON.stringify(plan)}`,
    ];
    throw new Error([...lines, `Replay: ${replay}`].join("\n"), { cause });
  }
}
