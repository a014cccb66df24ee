import { type Layout, type Member, splitAddress } from "../layout.js";
import { type Membership, stageOf } from "../membership.js";
import type { Host } from "../net/host.js";
import { Link } from "../net/link.js";
import type { Store } from "../store/store.js";
import type { Of } from "../wire/messages.js";
import type { NodeSettings } from "./settings.js";

export function withOwnUrls({ urls }: Pick<NodeSettings, "urls">, membership: Membership): Membership {
  const members = (some: Member[]): Member[] => some.map(({ id, url }) => ({ id, url: urls.get(id) ?? url }));
  const own = (layout: Layout): Layout => ({
    ...layout,
    gateways: members(layout.gateways),
    workers: members(layout.workers),
  });
  return { ...membership, layout: own(membership.layout), previous: membership.previous && own(membership.previous) };
}

/** The links that one place keeps open to other nodes. */
export class Peers {
  private readonly links = new Map<string, Link>();

  constructor(
    private readonly settings: NodeSettings,
    private readonly self: string,
    private readonly host: Host,
    private readonly store: Store,
  ) {}

  keep(peers: readonly Member[]): void {
    for (const [address, link] of this.links) {
      if (peers.some(({ id }) => id === address)) continue;
      this.links.delete(address);
      link.stop();
    }
    for (const peer of peers)
      if (peer.id !== this.self && !this.links.has(peer.id)) this.links.set(peer.id, this.dial(peer));
  }

  private dial(peer: Member): Link {
    const { host, store, self } = this;
    const { cluster, log, urls } = this.settings;
    const { id, coding } = splitAddress(peer.id);
    const hello = (): Of<"hello"> => {
      const { membership } = store;
      return {
        kind: "hello",
        cluster,
        node: self,
        domain: membership.layout.domain,
        coding,
        membership,
        prepare: false,
      };
    };
    let lastReason = "";
    return new Link(urls.get(id) ?? peer.url, hello, {
      vet({ node, membership }) {
        if (membership.layout.cluster !== cluster) return "it is in another cluster";
        const stage = stageOf(membership);
        if (stage > stageOf(store.membership)) host.deliver(peer.id, { kind: "membership", membership }, stage);
        return node === peer.id ? undefined : `${node} answers at its address`;
      },
      opened(pipe) {
        lastReason = "";
        log.info({ peer: peer.id }, "link up");
        host.attach(peer.id, pipe);
      },
      received: (message, stage) => host.deliver(peer.id, message, stage),
      closed(pipe, reason) {
        if (reason !== lastReason) log.info({ peer: peer.id, reason }, "link down");
        lastReason = reason;
        if (pipe) host.detach(peer.id, pipe);
      },
    });
  }
}
