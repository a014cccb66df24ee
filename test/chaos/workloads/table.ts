import { cloudReader, flusher } from "./cloud.js";
import { libraryClient } from "./library.js";
import { plainClient } from "./plain.js";

export interface Workload {
  readonly name: string;
  readonly clients: number;
  /** Its clients are spread over this layer's nodes. */
  readonly layer: "gateways" | "workers";
  /** The operations that must succeed, and how often a minute at the least. */
  readonly leastPerMinute: Record<string, number>;
  /** One client's work, until the run stops. */
  work(run, dice, client: string, node: string): Promise<void>;
}

export const workloads: Workload[] = [
  { name: "library", clients: 4, layer: "gateways", leastPerMinute: { put: 200, get: 200 }, work: libraryClient },
  { name: "plain", clients: 3, layer: "gateways", leastPerMinute: { publish: 60, subscribe: 30 }, work: plainClient },
  { name: "flusher", clients: 1, layer: "gateways", leastPerMinute: { flush: 1 }, work: flusher },
  { name: "cloud", clients: 1, layer: "workers", leastPerMinute: { "cloud get": 20 }, work: cloudReader },
];
