import type { Machine, Network } from "../../../shared/protocol/network.js";
import { diskFailureOf } from "../../../shared/store/failures.js";
import type { Store } from "../../../shared/store/store.js";
import type { Message } from "../../../shared/wire/messages.js";
import type { Agenda } from "./agenda.js";
import { type DiskObserver, Drive } from "./drive.js";
import type { Links } from "./links.js";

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
  readonly drive: Drive;
  /** Called after the process has stopped over damage to its disk. */
  onDamage = (): void => {};
  /** Peers that `reaches` denies. */
  readonly believedDown = new Set<string>();
  readonly heardIncarnations = new Map<string, number>();
  /** How long a turn gathers inputs. */
  turnMs = 0;
  /** Runs once, in the next turn that wrote to the disk, between `endTurn` and the commit. */
  beforeNextCommit: (() => void) | undefined;
  /** Breaks the host's side of the contract, to show that the checks notice. */
  sendsBeforeCommit = false;
  private readonly outbox = new Map<string, Message[]>();
  private waitingForCommit: (() => void)[] = [];
  private turnIsOpen = false;

  constructor(
    readonly id: string,
    private readonly agenda: Agenda,
    private readonly links: Links,
    observer: DiskObserver,
    private readonly boot: (host: Surroundings) => M,
  ) {
    this.drive = new Drive(id, observer);
  }

  openStore(): Store {
    return this.drive.open();
  }

  start(): void {
    this.guard(() => {
      this.machine ??= this.boot(this);
    });
  }

  /** Reads the whole disk, as the background scrub does. */
  scrub(): void {
    this.guard(() => [...(this.drive.store?.verify() ?? [])]);
  }

  crash(): void {
    this.machine = undefined;
    this.beforeNextCommit = undefined;
    this.turnIsOpen = false;
    this.outbox.clear();
    this.waitingForCommit = [];
    this.drive.losePower();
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
    this.guard(() => input(machine));
    if (this.turnIsOpen || this.machine !== machine) return;
    this.turnIsOpen = true;
    this.agenda.after(this.turnMs, () => {
      if (this.machine === machine) this.guard(() => this.endTurn(machine));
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
      const { machine } = this;
      this.guard(() => {
        machine.tick();
        this.endTurn(machine);
      });
    }
  }

  believe(peer: string, up: boolean): void {
    if (this.reaches(peer) === up) return;
    if (up) this.believedDown.delete(peer);
    else this.believedDown.add(peer);
    this.act((machine) => machine.linkChanged(peer, up));
  }

  /** Only a disk that a fault has harmed may be found damaged. */
  private guard(work: () => void): void {
    try {
      work();
    } catch (error) {
      if (!this.drive.isDamaged || diskFailureOf(error) !== "damaged") throw error;
      this.crash();
      this.onDamage();
    }
  }

  private endTurn(machine: M): void {
    this.turnIsOpen = false;
    machine.endTurn();
    if (this.sendsBeforeCommit) this.sendOutbox();
    if (this.beforeNextCommit && this.drive.hasUncommitted) {
      const interruption = this.beforeNextCommit;
      this.beforeNextCommit = undefined;
      interruption();
    }
    this.drive.commit();
    this.sendOutbox();
    if (this.waitingForCommit.length > 0) for (const callback of this.waitingForCommit.splice(0)) callback();
  }

  private sendOutbox(): void {
    if (this.outbox.size === 0) return;
    for (const [to, messages] of this.outbox) this.links.send(this.id, to, messages);
    this.outbox.clear();
  }
}
