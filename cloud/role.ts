import { Shape } from "../shared/layout.js";
import { type Door, refusal } from "../shared/net/door.js";
import type { Role } from "../shared/node/node.js";
import type { NodeSettings } from "../shared/node/settings.js";
import { Worker } from "./protocol/worker.js";

const closedDoor: Door = {
  knock: (_connect, _gate, answer) =>
    answer({ code: refusal.notAuthorized, reason: "this is a worker, and devices connect to gateways" }),
};

export function workerRole({ layout }: NodeSettings): Role {
  return {
    name: "worker",
    dials: [],
    serve: (store, host) => ({
      machine: new Worker(new Shape(layout), store, host),
      door: closedDoor,
      details: () => ({}),
    }),
  };
}
