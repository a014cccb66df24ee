import type { Layout } from "../../../shared/layout.js";
import { higher, noTag, type Tag } from "../../../shared/tags.js";
import type { RowChange } from "../world/recorded-store.js";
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
  /** The highest tag that a quorum of workers has ever had at one moment. */
  persisted = noTag;
  /** What each node held before it lost a disk. What it said then was true, and still counts. */
  private readonly lost = new Map<DurableRow, DurableRow[]>();
  private readonly everCommitted = new Set<Tag>([noTag]);
  private readonly gateways: DurableRow[];
  private readonly workers: DurableRow[];
  private readonly gatewayQuorum: number;
  private readonly workerQuorum: number;

  constructor(
    private readonly key: string,
    private readonly layout: Layout,
  ) {
    this.gateways = layout.gateways.map(({ id }) => this.row(id));
    this.workers = layout.workers.map(({ id }) => this.row(id));
    this.gatewayQuorum = layout.gateways.length - layout.gatewayFailures;
    this.workerQuorum = layout.workers.length - layout.workerFailures;
  }

  row(node: string): DurableRow {
    let row = this.rows.get(node);
    if (!row) {
      row = { tag: noTag, owed: 0, held: [] };
      this.rows.set(node, row);
    }
    return row;
  }

  /** The least that any quorum of gateways could report as its highest tag. */
  get readFloor(): Tag {
    return this.gateways.map((row) => row.tag).sort()[this.gatewayQuorum - 1] as Tag;
  }

  wasCommitted(tag: Tag): boolean {
    return this.everCommitted.has(tag);
  }

  isCommittedOnQuorum(tag: Tag): boolean {
    return this.countEver(this.gateways, (row) => row.tag >= tag) >= this.gatewayQuorum;
  }

  replaced(node: string, now: DurableRow): void {
    const row = this.row(node);
    this.lost.set(row, [...(this.lost.get(row) ?? []), { ...row }]);
    Object.assign(row, now);
  }

  gatewayChanged(gateway: string, change: RowChange): void {
    const { kind, tag } = change;
    if (kind === "advance" && !this.everCommitted.has(tag)) {
      const count = this.countEver(this.gateways, (row) => holdsOrIsPast(row, tag));
      if (count < this.gatewayQuorum) {
        throw new Violation("invariant 1", `${gateway} committed ${tag} of ${this.key}, which only ${count} had`);
      }
      this.everCommitted.add(tag);
    }
    const letsGo = kind === "drop" || (kind === "advance" && change.owed === 0);
    if (letsGo && tag > this.persisted) {
      throw new Violation("invariant 4", `${gateway} let go of ${tag} of ${this.key} before the workers had it`);
    }
    this.apply(gateway, change);
  }

  workerChanged(worker: string, change: RowChange): void {
    const { tag } = change;
    if (!this.everCommitted.has(tag)) {
      throw new Violation("invariant 3", `${worker} would offer ${tag} of ${this.key}, which was never committed`);
    }
    this.apply(worker, change);
    if (this.workers.filter((row) => holdsOrIsPast(row, tag)).length >= this.workerQuorum)
      this.persisted = higher(this.persisted, tag);
    if (this.persisted !== noTag && !this.survivesWorkerLosses()) {
      throw new Violation(
        "invariant 6",
        `after ${worker}'s ${change.kind}, ${this.persisted} of ${this.key} is at risk`,
      );
    }
  }

  private survivesWorkerLosses(): boolean {
    // A worker that has yet to regain the version it lost is itself one of the losses.
    const repairing = this.workers.filter((row) => this.lost.has(row) && !row.held.includes(this.persisted));
    const needed = this.layout.k + Math.max(0, this.layout.workerFailures - repairing.length);
    const holders = (tag: Tag) => this.workers.filter((row) => row.held.includes(tag)).length;
    return this.workers.some((row) => row.held.some((tag) => tag >= this.persisted && holders(tag) >= needed));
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
