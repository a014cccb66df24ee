import type { Logger } from "pino";
import type { Layout } from "../layout.js";

/** All that one node needs to run. */
export interface NodeSettings {
  readonly id: string;
  readonly layout: Layout;
  readonly folder: string;
  readonly listenHost: string;
  readonly mqttPort: number;
  readonly httpPort: number;
  readonly log: Logger;
}
