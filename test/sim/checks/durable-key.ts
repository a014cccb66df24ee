import { type Layout, type Member, workersOf } from "../../../shared/layout.js";
import { higher, noTag, type Tag } from "../../../shared/tags.js";
import type { RowChange } from "../world/recorded-store.js";
import type { Stages } from "./stages.js";
import { Violation } from "./violation.js";

export interface DurableRow {
  tag: Tag;
  owed: number;
  held: Tag[];
}

/**
 * What every disk holds for one key, those of dead nodes included, with the invariants that concern disks alone.
 * Quorums come from the layout, so that a wrong Shape cannot fool the checks too.
 */
export class DurableKey {
  readonly rows = new Map<string, DurableRow>();
  /** The highest tag that a quorum of any one set of workers has ever had at one moment. */
  persisted = noTag;
  /** What each node held before it lost a disk. What it said then was true, and still counts. */
  private readonly lost = new Map<DurableRow, DurableRow[]>();
  private readonly everCommitted = new Set<Tag>([noTag]);
  private readonly persistedByCoding = new Map<number, Tag>();
  /** For each configuration, the highest tag that each gateway has had committed while it was there. */
  private readonly committedIn = new Map<number, Map<string, Tag>>();

  constructor(
    private readonly key: string,
    private readonly stages: Stages,
  ) {}

  row(node: string): DurableRow {
    let row = this.rows.get(node);
    if (!row) {
      row = { tag: noTag, owed: 0, held: [] };
      this.rows.set(node, row);
    }
    return row;
  }

  /** The least that a read may return. A configuration counts once no read can finish in the one before it. */
  get readFloor(): Tag {
    const { stages } = this;
    let floor = noTag;
    for (const [at, layout] of stages.layouts.entries()) {
      const before = stages.layouts[at - 1];
      if (stages.isRestored(layout)) floor = this.leastHighestIn(layout);
      else if (!before || stages.isSealed(before)) floor = higher(floor, this.leastHighestIn(layout));
    }
    return floor;
  }

  wasCommitted(tag: Tag): boolean {
    return this.everCommitted.has(tag);
  }

  isCommittedOnQuorum(tag: Tag): boolean {
    return this.stages.layouts.some((layout) => this.finishedIn(layout) >= tag);
  }

  noteCommitted(node: string): void {
    const { configuration } = this.stages.of(node).layout;
    const tags = this.committedIn.get(configuration) ?? new Map<string, Tag>();
    this.committedIn.set(configuration, tags.set(node, higher(tags.get(node) ?? noTag, this.row(node).tag)));
  }

  /** All that a quorum has of an ended configuration, a quorum of the next must have too. */
  checkTransferred(): void {
    const { stages, key } = this;
    for (const [at, next] of stages.layouts.entries()) {
      const ended = stages.layouts[at - 1];
      if (!ended || !stages.hasEnded(ended)) continue;
      const due = stages.isRestored(next) ? this.persistedIn(ended) : this.finishedIn(ended);
      if (this.finishedIn(next) < due)
        throw new Violation("transfer", `configuration ${next.configuration}'s gateways lack ${due} of ${key}`);
      if (this.persistedIn(next) < this.persistedIn(ended))
        throw new Violation("transfer", `coding ${next.coding}'s workers lack ${this.persistedIn(ended)} of ${key}`);
    }
  }

  replaced(node: string, now: DurableRow): void {
    const row = this.row(node);
    this.lost.set(row, [...(this.lost.get(row) ?? []), { ...row }]);
    Object.assign(row, now);
  }

  gatewayChanged(gateway: string, change: RowChange): void {
    const { kind, tag } = change;
    const { layout } = this.stages.of(gateway);
    if (kind === "advance" && !this.everCommitted.has(tag)) {
      const count = this.countEver(this.rowsOf(layout.gateways), (row) => holdsOrIsPast(row, tag));
      // The quorum may be an earlier configuration's: a write that was overtaken there can be relayed to a newcomer.
      if (count < layout.gateways.length - layout.gatewayFailures && !this.isCommittedOnQuorum(tag)) {
        throw new Violation("invariant 1", `${gateway} committed ${tag} of ${this.key}, which only ${count} had`);
      }
      this.everCommitted.add(tag);
    }
    const letsGo = kind === "drop" || (kind === "advance" && change.owed === 0);
    if (letsGo && tag > this.persisted) {
      throw new Violation("invariant 4", `${gateway} let go of ${tag} of ${this.key} before the workers had it`);
    }
    this.apply(gateway, change);
    this.noteCommitted(gateway);
    if (this.stages.hasEnded(layout)) this.checkTransferred();
  }

  workerChanged(worker: string, change: RowChange): void {
    const { tag } = change;
    if (!this.everCommitted.has(tag)) {
      throw new Violation("invariant 3", `${worker} would offer ${tag} of ${this.key}, which was never committed`);
    }
    this.apply(worker, change);
    const layout = this.stages.seating(worker);
    const workers = this.rowsOf(workersOf(layout));
    if (workers.filter((row) => holdsOrIsPast(row, tag)).length >= workers.length - layout.workerFailures) {
      this.persistedByCoding.set(layout.coding, higher(this.persistedIn(layout), tag));
      this.persisted = higher(this.persisted, tag);
    }
    const { latest } = this.stages;
    const persisted = this.persistedIn(layout);
    if (layout.coding !== latest.layout.coding && layout.coding !== latest.previous?.coding) this.checkTransferred();
    else if (persisted !== noTag && !this.survivesWorkerLosses(layout, workers, persisted))
      throw new Violation("invariant 6", `after ${worker}'s ${change.kind}, ${persisted} of ${this.key} is at risk`);
  }

  /** The highest tag that a quorum committed while they were in this configuration. */
  private finishedIn(layout: Layout): Tag {
    return this.tagsIn(layout)[layout.gatewayFailures] as Tag;
  }

  /** The least that any quorum of this configuration could report as its highest tag. */
  private leastHighestIn(layout: Layout): Tag {
    const { gateways, gatewayFailures } = layout;
    // A tag that was lost with a disk counts only if it had finished.
    const kept = gateways.map(({ id }) => {
      return [this.committedIn.get(layout.configuration)?.get(id) ?? noTag, this.row(id).tag].sort()[0];
    });
    return higher(kept.sort()[gateways.length - gatewayFailures - 1] as Tag, this.finishedIn(layout));
  }

  private tagsIn({ configuration, gateways }: Layout): Tag[] {
    const tags = this.committedIn.get(configuration);
    return gateways.map(({ id }) => tags?.get(id) ?? noTag).sort();
  }

  private persistedIn({ coding }: Layout): Tag {
    return this.persistedByCoding.get(coding) ?? noTag;
  }

  private rowsOf(members: readonly Member[]): DurableRow[] {
    return members.map(({ id }) => this.row(id));
  }

  private survivesWorkerLosses({ k, workerFailures }: Layout, workers: DurableRow[], persisted: Tag): boolean {
    // A worker that has yet to regain the version it lost is itself one of the losses.
    const repairing = workers.filter((row) => this.lost.has(row) && !row.held.includes(persisted));
    const needed = k + Math.max(0, workerFailures - repairing.length);
    const holders = (tag: Tag) => workers.filter((row) => row.held.includes(tag)).length;
    return workers.some((row) => row.held.some((tag) => tag >= persisted && holders(tag) >= needed));
  }

  private countEver(rows: DurableRow[], holds: (row: DurableRow) => boolean): number {
    return rows.filter((row) => holds(row) || this.lost.get(row)?.some(holds)).length;
  }

  private apply(node: string, change: RowChange): void {
    const row = this.row(node);
    const { tag } = change;
    if (tag < row.tag) throw new Violation("durability", `${node} went back from ${row.tag} to ${tag} of ${this.key}`);
    if (change.kind === "add") row.held.push(tag);
    else if (change.kind === "drop") row.held = row.held.filter((held) => held !== tag);
    else {
      row.tag = tag;
      row.owed = change.owed;
      row.held = row.held.filter((held) => held >= tag);
    }
  }
}

function holdsOrIsPast(row: DurableRow, tag: Tag): boolean {
  return row.tag > tag || row.held.includes(tag);
}
