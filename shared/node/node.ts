import type { Member } from "../layout.js";
import { Broker } from "../net/broker.js";
import type { Door } from "../net/door.js";
import { Host } from "../net/host.js";
import type { Link } from "../net/link.js";
import { type Machine, tickMs } from "../protocol/network.js";
import type { Store } from "../store/store.js";
import { type DataFolder, openDataFolder } from "./data-folder.js";
import { nodeRoutes } from "./http.js";
import { openPorts } from "./listeners.js";
import { acceptPeers, dialPeer } from "./peers.js";
import type { NodeSettings } from "./settings.js";
import type { NodeStatus } from "./status.js";

/** How long a node must have written nothing before it gives disk space back. */
const quietMs = 600;

/** A role's working parts over one open store. */
export interface Service {
  readonly machine: Machine;
  readonly door: Door;
  details(): Record<string, number>;
}

/** What makes a node a gateway or a worker. */
export interface Role {
  readonly name: NodeStatus["role"];
  readonly dials: readonly Member[];
  serve(store: Store, host: Host): Service;
}

/** One running node: its database, its protocol, its broker and its links. */
export class LedgeNode {
  private readonly host: Host;
  private readonly data: DataFolder;
  private readonly service: Service;
  private readonly broker: Broker;
  private links: Link[] = [];
  private closePorts = (): void => {};
  private tidying: NodeJS.Timeout | undefined;

  /** `onFault` is for a failure that leaves the node unable to go on. */
  constructor(
    private readonly settings: NodeSettings,
    private readonly role: Role,
    private readonly onFault: (error: unknown) => void,
  ) {
    const { id, layout, folder, log } = settings;
    this.data = openDataFolder(folder, id, layout);
    this.host = new Host(layout, id);
    this.service = role.serve(this.data.store, this.host);
    this.broker = new Broker(
      acceptPeers(settings, this.host, () => this.status()),
      this.service.door,
      log,
    );
  }

  async start(): Promise<void> {
    const { settings, host, data } = this;
    host.start({ machine: this.service.machine, commit: () => data.store.commit(), fault: this.onFault });
    await this.broker.start();
    this.closePorts = await openPorts(
      settings,
      this.broker,
      nodeRoutes(() => this.status()),
    );
    this.links = this.role.dials.map((peer) => dialPeer(settings, host, peer));
    this.tidying = setInterval(() => host.run(() => data.database.tidyIfQuietFor(quietMs)), tickMs * 2);
    settings.log.info({ mqttPort: settings.mqttPort, httpPort: settings.httpPort }, "serving");
  }

  async stop(): Promise<void> {
    clearInterval(this.tidying);
    this.closePorts();
    this.host.stop();
    for (const link of this.links) link.stop();
    await this.broker.stop();
    this.data.database.close();
  }

  private status(): NodeStatus {
    const { id, layout } = this.settings;
    const { keys, heldBytes, owedKeys } = this.data.store.totals;
    const members = [...layout.gateways, ...layout.workers].map((member) => member.id);
    return {
      id,
      role: this.role.name,
      pid: process.pid,
      serving: true,
      reaches: members.filter((member) => member !== id && this.host.reaches(member)),
      connections: this.broker.connections,
      keys,
      heldBytes,
      backlog: owedKeys,
      details: this.service.details(),
    };
  }
}
