import type { Machine, Network } from "../../../shared/protocol/network.js";
import { Store } from "../../../shared/store/store.js";
import type { Message } from "../../../shared/wire/messages.js";
import type { Agenda } from "./agenda.js";
import type { Links } from "./links.js";
import { MemoryDisk } from "./memory-disk.js";
import { RecordedStore, type RowChange } from "./recorded-store.js";

/** How the checks follow a host's disk. */
export interface DiskObserver {
  committed(node: string, changes: readonly RowChange[]): void;
  opened(node: string, store: Store): void;
}

/** What a machine is built from. A client opens no store. */
export interface Surroundings extends Network {
  readonly id: string;
  openStore(): Store;
  run(work: (machine: Machine) => void): void;
  afterCommit(callback: () => void): void;
}

/** One process. It drives its machine as a real host does: inputs, `endTurn`, the disk commit, and only then sends. */
export class Host<M extends Machine = Machine> implements Surroundings {
  /** Undefined while the process is down, and a new one after each restart. */
  machine: M | undefined;
  readonly disk = new MemoryDisk();
  /** Peers that `reaches` denies. */
  readonly believedDown = new Set<string>();
  /** How long a turn gathers inputs. */
  turnMs = 0;
  /** Runs once, in the next turn that wrote to the disk, between `endTurn` and the commit. */
  beforeNextCommit: (() => void) | undefined;
  /** Breaks the host's side of the contract, to show that the checks notice. */
  sendsBeforeCommit = false;
  private store: RecordedStore | undefined;
  private readonly outbox = new Map<string, Message[]>();
  private waitingForCommit: (() => void)[] = [];
  private turnIsOpen = false;

  constructor(
    readonly id: string,
    private readonly agenda: Agenda,
    private readonly links: Links,
    private readonly observer: DiskObserver,
    private readonly boot: (host: Surroundings) => M,
  ) {}

  openStore(): Store {
    if (this.disk.rows.length === 0) Store.format(this.disk, 1);
    this.store = new RecordedStore(this.disk);
    this.observer.opened(this.id, this.store);
    return this.store;
  }

  start(): void {
    this.machine ??= this.boot(this);
  }

  crash(): void {
    this.machine = undefined;
    this.store = undefined;
    this.beforeNextCommit = undefined;
    this.turnIsOpen = false;
    this.outbox.clear();
    this.waitingForCommit = [];
    this.disk.loseUncommitted();
  }

  send(to: string, message: Message): void {
    const queued = this.outbox.get(to);
    if (queued) queued.push(message);
    else this.outbox.set(to, [message]);
  }

  reaches(node: string): boolean {
    return !this.believedDown.has(node);
  }

  /** Gives the machine an input as part of the current turn. A process that is down gets nothing. */
  act(input: (machine: M) => void): void {
    const { machine } = this;
    if (!machine) return;
    input(machine);
    if (this.turnIsOpen) return;
    this.turnIsOpen = true;
    this.agenda.after(this.turnMs, () => {
      if (this.machine === machine) this.endTurn(machine);
    });
  }

  run(work: (machine: Machine) => void): void {
    this.act(work);
  }

  afterCommit(callback: () => void): void {
    this.waitingForCommit.push(callback);
  }

  tick(): void {
    if (!this.machine || this.turnIsOpen || this.turnMs > 0) this.act((machine) => machine.tick());
    else {
      // Most turns are a lone tick, and sparing those the agenda makes a run much faster.
      this.machine.tick();
      this.endTurn(this.machine);
    }
  }

  believe(peer: string, up: boolean): void {
    if (this.reaches(peer) === up) return;
    if (up) this.believedDown.delete(peer);
    else this.believedDown.add(peer);
    this.act((machine) => machine.linkChanged(peer, up));
  }

  private endTurn(machine: M): void {
    this.turnIsOpen = false;
    machine.endTurn();
    if (this.sendsBeforeCommit) this.sendOutbox();
    if (this.beforeNextCommit && (this.disk.hasUncommitted || this.store?.changes.length)) {
      const interruption = this.beforeNextCommit;
      this.beforeNextCommit = undefined;
      interruption();
    }
    this.store?.commit();
    if (this.store?.changes.length) this.observer.committed(this.id, this.store.changes.splice(0));
    this.sendOutbox();
    if (this.waitingForCommit.length > 0) for (const callback of this.waitingForCommit.splice(0)) callback();
  }

  private sendOutbox(): void {
    if (this.outbox.size === 0) return;
    for (const [to, messages] of this.outbox) this.links.send(this.id, to, messages);
    this.outbox.clear();
  }
}
