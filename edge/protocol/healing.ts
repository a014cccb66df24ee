import { inventoryPage, type Page } from "../../shared/protocol/listing.js";
import { ticks } from "../../shared/protocol/network.js";
import { type Reply, Rounds } from "../../shared/protocol/rounds.js";
import { versionOf } from "../../shared/store/rows.js";
import type { Context } from "./context.js";

const fetchBytesAtOnceMax = 4 * 1024 * 1024;
const refetchTicks = ticks(500);

/**
 * Clears a gateway's doubts. Whatever it had committed was first stored by a quorum, so any f + 1 of its peers know
 * of that tag or a higher one. A key is healed once this gateway has committed the highest that they know. Their
 * committed tags would not do: this gateway may have been the first to commit, and have told a client so.
 */
export class Healing {
  private readonly peers: Rounds;
  private page: Page | "asking" | undefined;
  private ticksLeft = 0;
  keysHealed = 0;

  constructor(private readonly context: Context) {
    this.peers = new Rounds(context.peers, context.network, context.random);
  }

  receive(from: string, reply: Reply): void {
    this.peers.receive(from, reply);
  }

  linkChanged(peer: string, up: boolean): void {
    this.peers.linkChanged(peer, up);
  }

  tick(): void {
    this.peers.tick();
    const { store, shape } = this.context;
    if (typeof this.page === "object") this.catchUp(this.page);
    const range = store.doubts.first;
    if (this.page || !range) return;
    this.page = "asking";
    inventoryPage(this.peers, shape.layout.gatewayFailures + 1, range, (page) => {
      this.ticksLeft = 0;
      this.catchUp(page);
    });
  }

  private catchUp({ entries, end }: Page): void {
    const { store } = this.context;
    const behind = entries.filter(({ key, tag }) => store.get(key).tag < tag);
    this.keysHealed += entries.length - behind.length;
    this.page = behind.length > 0 ? { entries: behind, end } : undefined;
    if (behind.length === 0) store.doubts.healed(end);
    if (--this.ticksLeft > 0 && behind.length === entries.length) return;
    this.ticksLeft = refetchTicks;
    let bytes = 0;
    for (const { key, tag, size } of behind) {
      if (bytes >= fetchBytesAtOnceMax) break;
      bytes += size;
      this.context.tellPeers({ kind: "fetch", key, atLeast: tag, withValue: !versionOf(store.get(key), tag) });
    }
  }
}
