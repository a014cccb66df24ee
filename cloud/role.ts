import { workersOf } from "../shared/layout.js";
import { activeWorkers } from "../shared/membership.js";
import { closedDoor, refusal } from "../shared/net/door.js";
import { secureRandom } from "../shared/net/host.js";
import type { Role } from "../shared/node/role.js";
import { Follower } from "../shared/protocol/follower.js";
import type { WorkerSettings } from "./protocol/context.js";
import { layoutSeating, WorkerSeat } from "./protocol/worker-seat.js";

export function workerRole(settings: WorkerSettings): Role {
  return (store, host, { address }) => {
    const seat = new WorkerSeat(address, store, host, secureRandom, settings);
    const seating = (): ReturnType<typeof layoutSeating> => layoutSeating(store.membership, address);
    return {
      machine: new Follower(store.membership, host, seat, address),
      door: () => closedDoor(refusal.notAuthorized, "this is a worker, and devices connect to gateways"),
      // One that is leaving or outside also follows the current workers, to learn of later moves.
      dials: () =>
        seating() === store.membership.layout ? workersOf(store.membership.layout) : activeWorkers(store.membership),
      standing: () => (seating() === store.membership.layout ? "member" : seating() ? "leaving" : "outside"),
      move: () => undefined,
      repair() {
        const { worker } = seat;
        const isUnknown = worker !== undefined && store.doubts.first !== undefined;
        return {
          active: worker !== undefined && (isUnknown || store.totals.owedKeys > 0 || worker.catchingUp),
          keysDone: worker?.repairs.keysRepaired ?? 0,
          keysLeft: isUnknown ? null : store.totals.owedKeys,
          downloadedBytes: worker?.repairs.downloadedBytes ?? 0,
        };
      },
      details: () => ({}),
      end() {},
    };
  };
}
