import type { Shape } from "../../shared/layout.js";
import { valueBytesMax } from "../../shared/limits.js";
import type { Machine, Network } from "../../shared/protocol/network.js";
import { pageOf } from "../../shared/store/pages.js";
import { newestOf, versionOf } from "../../shared/store/rows.js";
import type { Store } from "../../shared/store/store.js";
import { type Message, type Of, versionsPerKeyMax } from "../../shared/wire/messages.js";

/**
 * The L2 protocol. A worker keeps its last settled version beside newer ones, so that an offload that is cut short
 * cannot leave the workers without k fragments of any one version.
 */
export class Worker implements Machine {
  constructor(
    private readonly shape: Shape,
    private readonly store: Store,
    private readonly network: Network,
  ) {}

  receive(from: string, message: Message): void {
    if (message.kind === "ask-offer") this.offer(from, message);
    else if (message.kind === "list") this.network.send(from, pageOf(this.store, message, newestOf));
    else if (!this.shape.gateways.includes(from)) return;
    else if (message.kind === "store-fragment") this.keep(from, message);
    else if (message.kind === "settle") this.settle(message);
  }

  tick(): void {
    this.store.tick();
  }

  endTurn(): void {}

  linkChanged(): void {}

  /**
   * Stores even below a newer unsettled tag: that one may never reach a quorum, and this one is about to. Nor does it
   * make room, however long the row: any unsettled version may be the persisted one, its notice lost.
   */
  private keep(from: string, { id, key, tag, size, fragment }: Of<"store-fragment">): void {
    if (fragment.length !== this.shape.code.fragmentBytes(size)) return;
    const row = this.store.get(key);
    if (tag >= row.tag && !versionOf(row, tag)) this.store.add(key, tag, size, fragment);
    this.network.send(from, { kind: "done", id });
  }

  private settle({ key, tag, size }: Of<"settle">): void {
    if (tag > this.store.get(key).tag) this.store.advance(key, tag, size, 0);
  }

  /** Sends as many versions as fit in a message, oldest first, and names the next one without its pieces. */
  private offer(from: string, { id, key, atLeast, targets }: Of<"ask-offer">): void {
    const { code } = this.shape;
    // No gateway owns more than d positions, and more than d stripes would be larger than their fragment.
    if (targets.length > code.d) return;
    const row = this.store.get(key);
    const versions: Of<"offer">["versions"] = [];
    let bytes = 0;
    for (const held of row.versions) {
      const { tag, size } = held;
      if (tag < atLeast) continue;
      bytes += targets.length > 0 ? targets.length * code.stripeBytes(size) : held.length;
      if (versions.length === versionsPerKeyMax - 1 || (versions.length > 0 && bytes > valueBytesMax)) {
        versions.push({ tag, size, pieces: [] });
        break;
      }
      const fragment = this.store.bytesOf(held);
      const stripes = targets.map((target) => code.help(fragment, target));
      versions.push({ tag, size, pieces: targets.length > 0 ? stripes : [fragment] });
    }
    this.network.send(from, { kind: "offer", id, settled: row.tag, versions });
  }
}
