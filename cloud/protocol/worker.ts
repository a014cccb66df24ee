import type { Shape } from "../../shared/layout.js";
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
    if (message.kind === "ask-offer") this.network.send(from, this.offer(message));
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

  /** Stores even below a newer unsettled tag: that one may never reach a quorum, and this one is about to. */
  private keep(from: string, { id, key, tag, size, fragment }: Of<"store-fragment">): void {
    if (fragment.length !== this.shape.code.fragmentBytes(size)) return;
    const row = this.store.get(key);
    if (tag >= row.tag && !versionOf(row, tag)) {
      // Only a long run of offloads that were each cut short fills a row. The oldest of them is the least use.
      const oldest = row.versions.find((held) => held.tag > row.tag);
      if (oldest && row.versions.length >= versionsPerKeyMax) this.store.drop(key, oldest.tag);
      this.store.add(key, tag, size, fragment);
    }
    this.network.send(from, { kind: "done", id });
  }

  private settle({ key, tag, size }: Of<"settle">): void {
    if (tag > this.store.get(key).tag) this.store.advance(key, tag, size, 0);
  }

  private offer({ id, key, atLeast, targets }: Of<"ask-offer">): Of<"offer"> {
    const row = this.store.get(key);
    const versions = row.versions
      .filter((held) => held.tag >= atLeast)
      .map((held) => {
        const fragment = this.store.bytesOf(held);
        const stripes = targets.map((target) => this.shape.code.help(fragment, target));
        return { tag: held.tag, size: held.size, pieces: targets.length > 0 ? stripes : [fragment] };
      });
    return { kind: "offer", id, settled: row.tag, versions };
  }
}
