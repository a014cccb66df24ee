import { Shape } from "../shared/layout.js";
import { closedDoor, refusal } from "../shared/net/door.js";
import { secureRandom } from "../shared/net/host.js";
import type { Role } from "../shared/node/role.js";
import type { NodeSettings } from "../shared/node/settings.js";
import { WorkerContext } from "./protocol/context.js";
import { Worker } from "./protocol/worker.js";

export function workerRole({ id, layout }: NodeSettings, repairBytesPerSecond: number): Role {
  return {
    name: "worker",
    dials: layout.workers.filter((member) => member.id !== id),
    serve(store, host) {
      const worker = new Worker(
        new WorkerContext(id, new Shape(layout), store, host, secureRandom, { repairBytesPerSecond, now: Date.now }),
      );
      return {
        machine: worker,
        door: closedDoor(refusal.notAuthorized, "this is a worker, and devices connect to gateways"),
        repair: () => ({
          active: store.doubts.first !== undefined || store.totals.owedKeys > 0 || worker.catchingUp,
          keysDone: worker.repairs.keysRepaired,
          keysLeft: store.doubts.first ? null : store.totals.owedKeys,
          downloadedBytes: worker.repairs.downloadedBytes,
        }),
        details: () => ({}),
      };
    },
  };
}
