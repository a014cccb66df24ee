import { messageOf } from "../../shared/errors.js";
import { type Layout, workersOf } from "../../shared/layout.js";
import { DoorWorkload } from "./door/workload.js";
import { type FaultName, faults } from "./faults.js";
import { MoveWorkload } from "./moves/workload.js";
import { type SabotageName, sabotages } from "./sabotage.js";
import { Simulation } from "./simulation.js";
import { Storm } from "./storm.js";
import { trace } from "./trace.js";
import { Workload } from "./workload.js";
import { Dice } from "./world/dice.js";
import { layouts } from "./world/layouts.js";

export interface SeedOptions {
  readonly sabotage?: SabotageName;
  /** Replaces the number of moves that the seed would try. */
  readonly moves?: number;
  readonly print?: (line: string) => void;
}

/** The default shape comes up most, and the one with nothing to disagree about least. */
const shapeOdds: (keyof typeof layouts)[] = ["1+1", "3+5", "3+5", "3+5", "3+5", "5+5", "5+5", "5+5, f1=2", "4+5, k<d"];

function planOf(dice: Dice, wantedMoves: number | undefined) {
  const shape = dice.pick(shapeOdds);
  const faultChance = dice.pick([0.15, 0.35, 0.6]);
  const usualMoves = dice.pick([0, 0, 0, 0, 1, 1, 2, 5]);
  const moves = wantedMoves ?? usualMoves;
  return {
    shape,
    cacheBytes: dice.pick([0, 0, 100, 1_000_000]),
    devices: dice.pick(["plain", "plain", "plain", "bare", "none", "none"] as const),
    history: { filters: dice.pick([[], [], ["#"], ["a/+"]]) },
    useWire: dice.chance(0.25),
    moves,
    stormMs: dice.pick(moves > 1 ? [3000, 6000] : [300, 1500, 3000, 6000]),
    faults: (Object.keys(faults) as FaultName[]).filter(() => dice.chance(faultChance)),
  };
}

function someDead(dice: Dice, layout: Layout): string[] {
  const gateways = dice.some(layout.gateways, dice.pick([0, layout.gatewayFailures]));
  return [...gateways, ...dice.some(workersOf(layout), dice.pick([0, layout.workerFailures]))].map(({ id }) => id);
}

/** One whole run: calls in a storm of faults, then calm. A failure says how to replay it, and has its `cause`. */
export function runSeed(seed: number, { sabotage, moves: wantedMoves, print }: SeedOptions = {}): Simulation {
  const dice = new Dice(seed);
  const plan = planOf(dice, wantedMoves);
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
    const moves = plan.moves > 0 ? new MoveWorkload(sim, storm, plan.moves) : undefined;
    world.agenda.run(plan.stormMs);

    if (moves || world.hosts.some((host) => !world.isWhole(host))) {
      storm.end([]);
      sim.salvage();
      moves?.calm();
      sim.repair();
    }
    storm.end(someDead(dice, world.latest.layout));
    // Reads and flushes push the gateways along, so these must first converge without any new ones.
    sim.settle();
    door?.calm();
    workload.finalCalls();
    door?.finish();
    sim.conclude();
    return sim;
  } catch (cause) {
    const flags = `${sabotage ? ` --sabotage ${sabotage}` : ""}${wantedMoves === undefined ? "" : ` --moves ${wantedMoves}`}`;
    const replay = `npm run sim -- --from ${seed} --seeds 1 --trace${flags}`;
    const lines = [
      `Seed ${seed} failed at ${world.agenda.now} ms. ${messageOf(cause)}`,
      `Plan: ${JSON.stringify(plan)}`,
    ];
    throw new Error([...lines, `Replay: ${replay}`].join("\n"), { cause });
  }
}
