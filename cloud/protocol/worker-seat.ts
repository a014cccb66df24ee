import { type Layout, Shape, workersOf } from "../../shared/layout.js";
import type { Membership } from "../../shared/membership.js";
import { idle, type Resident } from "../../shared/protocol/follower.js";
import type { Machine, Network } from "../../shared/protocol/network.js";
import type { Store } from "../../shared/store/store.js";
import type { Random } from "../../shared/tags.js";
import type { Message } from "../../shared/wire/messages.js";
import { WorkerContext, type WorkerSettings } from "./context.js";
import { Worker } from "./worker.js";

/** The active layout in which this address holds fragments, if there is one. */
export function layoutSeating({ layout, previous }: Membership, address: string): Layout | undefined {
  return [layout, previous].find((one) => one && workersOf(one).some(({ id }) => id === address)) ?? undefined;
}

/** One place in one set of workers. It waits before that set is chosen, and only redirects after it is replaced. */
export class WorkerSeat implements Resident {
  worker: Worker | undefined;
  private machine: Machine = idle;

  constructor(
    private readonly self: string,
    private readonly store: Store,
    private readonly network: Network,
    private readonly random: Random,
    private readonly settings: WorkerSettings,
  ) {
    this.takeSeat();
  }

  move(membership: Membership): boolean {
    if (this.store.isReadOnly) return false;
    this.store.membership = membership;
    this.takeSeat();
    return true;
  }

  receive(from: string, message: Message): void {
    this.machine.receive(from, message);
  }

  tick(): void {
    this.machine.tick();
  }

  endTurn(): void {
    this.machine.endTurn();
  }

  linkChanged(peer: string, up: boolean): void {
    this.machine.linkChanged(peer, up);
  }

  private takeSeat(): void {
    const { self, store, network, random, settings } = this;
    const layout = layoutSeating(store.membership, self);
    this.worker = layout && new Worker(new WorkerContext(self, new Shape(layout), store, network, random, settings));
    this.machine = this.worker ?? idle;
  }
}
