import type { Member } from "../layout.js";
import type { Door } from "../net/door.js";
import type { Host } from "../net/host.js";
import type { Machine } from "../protocol/network.js";
import type { Store } from "../store/store.js";
import type { NodeStatus, Repair } from "./status.js";

/** A role's working parts over one open store. */
export interface Service {
  readonly machine: Machine;
  readonly door: Door;
  repair(): Repair;
  details(): Record<string, number>;
}

/** What makes a node a gateway or a worker. */
export interface Role {
  readonly name: NodeStatus["role"];
  readonly dials: readonly Member[];
  serve(store: Store, host: Host): Service;
}
