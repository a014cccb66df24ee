import { damaged } from "../../shared/store/checksums.js";
import type { Of } from "../../shared/wire/messages.js";
import type { Context } from "./context.js";
import { type Lease, Leases } from "./leases.js";
import type { Offloads } from "./offloads.js";

const waitingFlushesMax = 1024;
const everyKey = "";

/** A flush is done once nothing is owed from before it. Later writes have later clocks, so they cannot starve it. */
export class Flushes {
  private readonly waiting = new Leases<Lease & { clock: number }>(waitingFlushesMax);

  constructor(
    private readonly context: Context,
    private readonly offloads: Offloads,
  ) {}

  flush(from: string, { id }: Of<"flush">): void {
    if (this.context.store.doubts.first) return;
    this.waiting.hold(everyKey, { from, id, clock: this.context.store.totals.committedClock });
    this.check();
  }

  tick(): void {
    this.waiting.tick();
    if (this.waiting.size > 0) this.check();
  }

  private check(): void {
    const { store, network } = this.context;
    store.fold();
    const oldest = store.owedAfter({ owed: 0, key: "" }, 1)[0]?.owed ?? Number.POSITIVE_INFINITY;
    if (store.totals.owedKeys > 0 !== Number.isFinite(oldest))
      throw damaged("the backlog's index disagrees with the rows");
    for (const { from, id } of this.waiting.take(everyKey, (flush) => flush.clock < oldest)) {
      network.send(from, { kind: "done", id });
    }
    if (this.waiting.size > 0) this.offloads.hurry();
  }
}
