import { Shape } from "../shared/layout.js";
import { secureRandom } from "../shared/net/host.js";
import type { Role } from "../shared/node/node.js";
import type { NodeSettings } from "../shared/node/settings.js";
import { FrontDoor } from "./door/front-door.js";
import { Context } from "./protocol/context.js";

export interface GatewaySettings {
  readonly cacheBytes: number;
  readonly alwaysStore: readonly string[];
}

export function gatewayRole({ id, layout, log }: NodeSettings, { cacheBytes, alwaysStore }: GatewaySettings): Role {
  return {
    name: "gateway",
    dials: [...layout.gateways, ...layout.workers].filter((member) => member.id !== id),
    serve(store, host) {
      const door = new FrontDoor(
        new Context(id, new Shape(layout), store, host, secureRandom, cacheBytes),
        host,
        alwaysStore,
        log,
      );
      const details = (): Record<string, number> => ({
        cachedBytes: store.totals.settledBytes,
        uncommittedWrites: door.node.gateway.commits.uncommitted,
        offloads: door.node.gateway.offloads.finished,
        devices: door.deviceCount,
        keptSessions: door.sessions.keptCount,
        subscriptions: door.sessions.subscriptions.size,
        queuedBytes: door.sessions.ledger.bytes,
      });
      return { machine: door, door, details };
    },
  };
}
