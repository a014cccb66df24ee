import type { Member } from "../layout.js";
import { libraryClientsMax } from "../limits.js";
import type { LinkAcceptor } from "../net/accepted-link.js";
import type { Host } from "../net/host.js";
import { Link } from "../net/link.js";
import type { NodeSettings } from "./settings.js";
import type { NodeStatus } from "./status.js";

/** Keeps a link open from this node to another. */
export function dialPeer({ id, layout, log }: NodeSettings, host: Host, peer: Member): Link {
  let lastReason = "";
  return new Link(
    peer.url,
    { kind: "hello", cluster: layout.cluster, node: id },
    {
      vet(welcome) {
        if (welcome.layout.cluster !== layout.cluster) return "it is in another cluster";
        return welcome.node === peer.id ? undefined : `${welcome.node} answers at its address`;
      },
      opened(pipe) {
        lastReason = "";
        log.info({ peer: peer.id }, "link up");
        host.attach(peer.id, pipe);
      },
      received: (messages) => host.deliver(peer.id, messages),
      closed(pipe, reason) {
        if (reason !== lastReason) log.info({ peer: peer.id, reason }, "link down");
        lastReason = reason;
        if (pipe) host.detach(peer.id, pipe);
      },
    },
  );
}

/** What a link may ask of the node itself, beside its protocol. */
export interface NodeControl {
  isWorking(): boolean;
  status(): NodeStatus;
  scrub(): void;
}

/** Admits clients and this cluster's nodes. A status request is answered even while no protocol runs. */
export function acceptPeers({ id, layout }: NodeSettings, host: Host, node: NodeControl): LinkAcceptor {
  const members = new Set([...layout.gateways, ...layout.workers].map((member) => member.id));
  let clientsSeen = 0;
  let clientsOpen = 0;
  return {
    admit({ cluster, node: peer }) {
      const welcome = { kind: "welcome", node: id, layout } as const;
      if (peer === "") {
        if (clientsOpen >= libraryClientsMax) throw new Error(`${id} already has ${libraryClientsMax} library clients`);
        clientsOpen++;
        // A node's id holds no space, so no client can be mistaken for one.
        return { address: `client ${clientsSeen++}`, isNode: false, welcome };
      }
      if (cluster !== layout.cluster) throw new Error(`${id} is in another cluster; check the addresses in ledge.toml`);
      if (!members.has(peer) || peer === id)
        throw new Error(`${id} has no such peer; give every node the same ledge.toml`);
      if (!node.isWorking()) throw new Error(`${id} has no usable database`);
      return { address: peer, isNode: true, welcome };
    },
    opened: (address, pipe) => host.attach(address, pipe),
    received(address, message) {
      if (message.kind === "scrub") node.scrub();
      else if (message.kind === "ask-status")
        host.send(address, { kind: "status", id: message.id, json: JSON.stringify(node.status()) });
      else host.deliverOne(address, message);
    },
    closed(address, pipe) {
      if (!members.has(address)) clientsOpen--;
      host.detach(address, pipe);
    },
  };
}
