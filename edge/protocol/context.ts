import { innerPrefix } from "../../shared/inner-keys.js";
import type { Shape } from "../../shared/layout.js";
import type { Network } from "../../shared/protocol/network.js";
import { tombstone } from "../../shared/sealed.js";
import { type Row, versionOf } from "../../shared/store/rows.js";
import type { Store } from "../../shared/store/store.js";
import type { Random, Tag } from "../../shared/tags.js";
import type { Message } from "../../shared/wire/messages.js";

const historyPrefix = innerPrefix("history");

export interface GatewaySettings {
  readonly cacheBytes: number;
  readonly alwaysStore: readonly string[];
  readonly history: { readonly filters: readonly string[]; readonly ageMsMax: number; readonly entriesMax: number };
  /** The time of day. It dates history, and never orders anything. */
  now(): number;
}

/** What every part of one gateway's protocol works with. */
export class Context {
  readonly peers: readonly string[];

  constructor(
    readonly self: string,
    readonly shape: Shape,
    readonly store: Store,
    readonly network: Network,
    readonly random: Random,
    readonly settings: GatewaySettings,
  ) {
    this.peers = shape.gateways.filter((gateway) => gateway !== self);
  }

  /** Whether a persisted value is worth keeping. Nobody on the site reads history. */
  caches(key: string, size: number): boolean {
    return size > 0 && size <= this.settings.cacheBytes && !key.startsWith(historyPrefix);
  }

  tellPeers(message: Message): void {
    for (const peer of this.peers) this.network.send(peer, message);
  }

  /** The sealed value of a tag, if this gateway holds it. A committed tombstone needs no holding. */
  valueOf(row: Row, tag: Tag): Uint8Array | null {
    if (tag === row.tag && row.size === 0) return tombstone;
    const version = versionOf(row, tag);
    return version ? this.store.bytesOf(version) : null;
  }
}
