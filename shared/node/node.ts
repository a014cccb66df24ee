import { Broker } from "../net/broker.js";
import { closedDoor, type Door, refusal } from "../net/door.js";
import { Host } from "../net/host.js";
import { diskFailureOf } from "../store/failures.js";
import { DataFolder } from "./data-folder.js";
import { nodeRoutes } from "./http.js";
import { openPorts } from "./listeners.js";
import { acceptPeers } from "./peers.js";
import type { Role } from "./role.js";
import type { NodeSettings } from "./settings.js";
import { Shift } from "./shift.js";
import type { NodeStatus } from "./status.js";
import { Storage } from "./storage.js";

/** One running node. Its ports stay open whatever becomes of its database, so that it can always say what is wrong. */
export class LedgeNode {
  private readonly host: Host;
  private readonly broker: Broker;
  private readonly storage: Storage;
  private readonly stopping = new AbortController();
  private shift: Shift | undefined;
  private scrubbing = false;
  private closePorts = (): void => {};

  /** `onFault` is for a failure that leaves the node unable to go on. */
  constructor(
    private readonly settings: NodeSettings,
    private readonly role: Role,
    private readonly onFault: (error: unknown) => void,
  ) {
    const { id, layout, log } = settings;
    this.host = new Host(layout, id);
    this.storage = new Storage(settings, role.name === "worker", log, this.stopping.signal);
    const door: Door = {
      knock: (...visit) =>
        (this.shift?.service.door ?? closedDoor(refusal.unavailable, this.storage.problem)).knock(...visit),
    };
    const control = {
      isWorking: () => this.shift !== undefined,
      status: () => this.status(),
      scrub: () => this.scrub(),
    };
    this.broker = new Broker(acceptPeers(settings, this.host, control), door, log);
  }

  /** Rejects for what only the operator can put right, such as a port or a folder that is in use. */
  async start(): Promise<void> {
    const { settings } = this;
    let failure: unknown;
    try {
      this.begin(new DataFolder(settings));
    } catch (error) {
      if (!diskFailureOf(error)) throw error;
      failure = error;
    }
    await this.broker.start();
    this.closePorts = await openPorts(
      settings,
      this.broker,
      nodeRoutes(() => this.status()),
    );
    settings.log.info({ mqttPort: settings.mqttPort, httpPort: settings.httpPort }, "listening");
    if (failure) void this.reopen(failure);
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    this.closePorts();
    this.host.stop();
    await this.broker.stop();
    this.shift?.end();
  }

  status(): NodeStatus {
    const { id, layout } = this.settings;
    const { shift, storage } = this;
    const totals = shift?.data.store.totals;
    const problem = shift ? shift.problem : storage.problem;
    const members = [...layout.gateways, ...layout.workers].map((member) => member.id);
    return {
      id,
      role: this.role.name,
      pid: process.pid,
      serving: problem === undefined,
      problem,
      reaches: members.filter((member) => member !== id && this.host.reaches(member)),
      connections: this.broker.connections,
      keys: totals?.keys ?? 0,
      heldBytes: totals?.heldBytes ?? 0,
      backlog: totals?.owedKeys ?? 0,
      repair: shift?.service.repair(),
      scrubbing: this.scrubbing,
      damageFound: storage.damageFound,
      details: shift?.service.details() ?? {},
    };
  }

  private scrub(): void {
    this.scrubbing = true;
    this.shift?.scrub.hurry(() => {
      this.scrubbing = false;
    });
  }

  private begin(data: DataFolder): void {
    try {
      this.shift = new Shift(this.settings, this.role, this.host, data, (error) => void this.reopen(error));
    } catch (error) {
      data.close();
      throw error;
    }
    // Whatever was asked while no protocol ran went unheard. A new connection makes its sender ask again at once.
    this.broker.dropAll();
    if (this.scrubbing) this.scrub();
  }

  /** Memory may be ahead of the disk, so all that was built on the old store goes with it. */
  private async reopen(failure: unknown): Promise<void> {
    const { shift } = this;
    this.shift = undefined;
    this.host.halt();
    this.broker.dropAll();
    shift?.end();
    if (this.stopping.signal.aborted) return;
    try {
      this.begin(failure ? await this.storage.recover(failure) : new DataFolder(this.settings));
      this.settings.log.warn("reopened its database");
    } catch (error) {
      if (this.stopping.signal.aborted) return;
      if (diskFailureOf(error)) setImmediate(() => void this.reopen(error));
      else this.onFault(error);
    }
  }
}
