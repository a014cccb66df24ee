import type { Storm } from "./storm.js";
import type { Dice } from "./world/dice.js";
import type { Host } from "./world/host.js";
import type { MemoryDisk } from "./world/memory-disk.js";

export function flipBit(bytes: Uint8Array, bit: number): Buffer {
  const flipped = Buffer.from(bytes);
  flipped.writeUInt8(flipped.readUInt8(bit >> 3) ^ (1 << (bit & 7)), bit >> 3);
  return flipped;
}

function harm({ rows, blobs, notes, entries }: MemoryDisk, dice: Dice): void {
  const flip = (bytes: Uint8Array) => flipBit(bytes, dice.between(0, bytes.length * 8 - 1));
  const flipsIn = <K>(table: Map<K, Uint8Array>) =>
    [...table].map(
      ([name, bytes]) =>
        () =>
          table.set(name, flip(bytes)),
    );
  const harms = [
    ...rows.flatMap((row, at) => [
      () => rows.splice(at, 1, { ...row, body: flip(row.body) }),
      () => rows.splice(at, 1, { ...row, key: flip(Buffer.from(row.key || " ")).toString() }),
      () => rows.splice(at, 1),
    ]),
    ...flipsIn(blobs),
    ...flipsIn(notes),
    ...entries.slice(-1).flatMap((entry) => [() => entries.splice(-1, 1, flip(entry)), () => entries.pop()]),
  ];
  dice.pick<() => unknown>(harms)();
}

/** Strikes a node of one layer, but only within that layer's budget: a node counts until it is whole again. */
function withinBudget(storm: Storm, strike: (host: Host) => void): void {
  const { world, dice } = storm;
  storm.strikes(8, () => {
    const onGateway = storm.mayHarmGateways && dice.chance(0.5);
    const layer: Host[] = onGateway ? world.gateways : world.workers;
    const budget = world.shape.layout[onGateway ? "gatewayFailures" : "workerFailures"];
    const host = dice.pick(layer);
    if (layer.filter((other) => other !== host && !world.isWhole(other)).length < budget) strike(host);
  });
}

export const diskFaults = {
  wipes(storm) {
    withinBudget(storm, (host) => {
      storm.crashForAWhile(host);
      host.drive.wipe(storm.world.doubtAfterWipe);
    });
  },
  "flipped bits"(storm) {
    withinBudget(storm, (host) => {
      if (host.drive.hasUncommitted || storm.dice.chance(0.5)) storm.crashForAWhile(host);
      host.drive.isDamaged = true;
      harm(host.drive.disk, storm.dice);
      storm.after(storm.outageMs(), () => host.scrub());
    });
  },
  "full disks"(storm) {
    const { world, dice } = storm;
    storm.strikes(4, () => {
      const host = dice.pick<Host>(dice.chance(0.5) ? world.gateways : world.workers);
      const mayRefuseWrites = storm.mayHarmGateways || world.shape.workers.includes(host.id);
      world.setSpace(host, mayRefuseWrites && dice.chance(0.5) ? "none" : "little");
      storm.after(storm.outageMs(), () => world.setSpace(host, "plenty"));
    });
  },
} satisfies Record<string, (storm: Storm) => void>;
