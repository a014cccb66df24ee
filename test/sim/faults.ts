import { diskFaults } from "./disk-faults.js";
import type { Storm } from "./storm.js";
import type { Host } from "./world/host.js";
import type { World } from "./world/world.js";

function nodesOf({ gateways, workers }: World): Host[] {
  return [...gateways, ...workers];
}

function split({ world, dice }: Storm): [string[], string[]] {
  const ids = world.hosts.map((host) => host.id);
  const side = dice.some(ids, dice.between(1, ids.length - 1));
  return [side, ids.filter((id) => !side.includes(id))];
}

/** Each seed turns on its own choice of these. A new kind of fault is one more entry. */
export const faults = {
  jitter({ world, dice }) {
    const delayMsMax = dice.pick([10, 60, 250]);
    world.links.weather.delayMs = () => dice.between(1, delayMsMax);
  },
  "slow links"({ world, dice }) {
    const usual = world.links.weather.delayMs;
    const extraMs = new Map<string, number>();
    world.links.weather.delayMs = (from, to) => {
      const link = `${from} ${to}`;
      if (!extraMs.has(link)) extraMs.set(link, dice.chance(0.25) ? dice.between(20, 600) : 0);
      return usual(from, to) + (extraMs.get(link) as number);
    };
  },
  loss({ world, dice }) {
    world.links.weather.loss = dice.pick([0.02, 0.1, 0.3]);
  },
  duplication({ world, dice }) {
    world.links.weather.duplication = dice.pick([0.03, 0.2]);
  },
  stragglers({ world, dice }) {
    world.links.weather.straggling = dice.pick([0.03, 0.2]);
  },
  partitions(storm) {
    storm.strikes(3, () => storm.cutForAWhile(...split(storm), true));
  },
  "one-way partitions"(storm) {
    storm.strikes(3, () => storm.cutForAWhile(...split(storm), false));
  },
  "uplink cuts"(storm) {
    const { dice, world } = storm;
    const someOf = (hosts: Host[]) => dice.some(hosts, dice.between(1, hosts.length)).map(({ id }) => id);
    storm.strikes(2, () => storm.cutForAWhile(someOf(world.gateways), someOf(world.workers), true));
  },
  crashes(storm) {
    storm.strikes(6, () => storm.crashForAWhile(storm.dice.pick(storm.world.hosts)));
  },
  "crashes before a commit"(storm) {
    storm.strikes(6, () => {
      const host = storm.dice.pick<Host>(storm.dice.chance(0.5) ? storm.world.gateways : nodesOf(storm.world));
      host.beforeNextCommit = () => storm.crashForAWhile(host);
    });
  },
  "power cuts"(storm) {
    const { dice, world } = storm;
    storm.strikes(1, () => storm.crashForAWhile(...dice.pick<Host[]>([world.gateways, world.workers, world.hosts])));
  },
  "long turns"(storm) {
    storm.strikes(4, () => {
      const host = storm.dice.pick(storm.world.hosts);
      host.turnMs = storm.dice.pick([5, 40, 400]);
      storm.after(storm.outageMs(), () => {
        host.turnMs = 0;
      });
    });
  },
  "late hints"({ world, dice }) {
    world.noticeMs = () => dice.between(1, 1500);
  },
  "wrong hints"(storm) {
    const { dice, world } = storm;
    storm.strikes(6, () => {
      const host = dice.pick(world.hosts);
      for (const peer of nodesOf(world)) {
        if (peer !== host && dice.chance(0.4)) host.believe(peer.id, !host.reaches(peer.id));
      }
      storm.after(storm.outageMs(), () => world.noticeLinks());
    });
  },
  ...diskFaults,
} satisfies Record<string, (storm: Storm) => void>;

export type FaultName = keyof typeof faults;
