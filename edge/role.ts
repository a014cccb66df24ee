import { Shape } from "../shared/layout.js";
import { closedDoor, refusal } from "../shared/net/door.js";
import { secureRandom } from "../shared/net/host.js";
import type { Role, Service } from "../shared/node/role.js";
import type { NodeSettings } from "../shared/node/settings.js";
import type { Repair } from "../shared/node/status.js";
import { FrontDoor } from "./door/front-door.js";
import { Context, type GatewaySettings } from "./protocol/context.js";
import { Gateway } from "./protocol/gateway.js";

function repairOf({ store }: Context, { healing }: Gateway): Repair {
  const active = store.doubts.first !== undefined;
  return { active, keysDone: healing.keysHealed, keysLeft: active ? null : 0, downloadedBytes: 0 };
}

/** Sessions, wills and claims all need the disk, so devices are sent on to another gateway. */
function readOnlyService(context: Context): Service {
  const machine = new Gateway(context);
  const door = closedDoor(refusal.unavailable, "this gateway's disk refuses writes");
  return { machine, door, repair: () => repairOf(context, machine), details: () => ({}) };
}

export function gatewayRole({ id, layout, log }: NodeSettings, settings: GatewaySettings): Role {
  return {
    name: "gateway",
    dials: [...layout.gateways, ...layout.workers].filter((member) => member.id !== id),
    serve(store, host) {
      const context = new Context(id, new Shape(layout), store, host, secureRandom, settings);
      if (store.isReadOnly) return readOnlyService(context);
      const door = new FrontDoor(context, host, log);
      const details = (): Record<string, number> => ({
        cachedBytes: store.totals.settledBytes,
        uncommittedWrites: door.node.gateway.commits.uncommitted,
        offloads: door.node.gateway.offloads.finished,
        devices: door.deviceCount,
        keptSessions: door.sessions.keptCount,
        subscriptions: door.sessions.subscriptions.size,
        queuedBytes: door.sessions.ledger.bytes,
      });
      return { machine: door, door, repair: () => repairOf(context, door.node.gateway), details };
    },
  };
}
