import type { Member } from "../layout.js";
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
        if (reason !== lastReason) log[pipe ? "warn" : "info"]({ peer: peer.id, reason }, "link down");
        lastReason = reason;
        if (pipe) host.detach(peer.id, pipe);
      },
    },
  );
}

/** Admits clients and this cluster's nodes. A status request is answered even while no protocol runs. */
export function acceptPeers({ id, layout }: NodeSettings, host: Host, status: () => NodeStatus): LinkAcceptor {
  const members = new Set([...layout.gateways, ...layout.workers].map((member) => member.id));
  let clients = 0;
  return {
    admit({ cluster, node }) {
      const isNode = node !== "";
      if (isNode && cluster !== layout.cluster)
        throw new Error(`${id} is in another cluster; check the addresses in ledge.toml`);
      if (isNode && (!members.has(node) || node === id))
        throw new Error(`${id} has no such peer; give every node the same ledge.toml`);
      // A node's id holds no space, so no client can be mistaken for one.
      return { address: isNode ? node : `client ${clients++}`, isNode, welcome: { kind: "welcome", node: id, layout } };
    },
    opened: (address, pipe) => host.attach(address, pipe),
    received(address, message) {
      if (message.kind === "ask-status")
        host.send(address, { kind: "status", id: message.id, json: JSON.stringify(status()) });
      else host.deliverOne(address, message);
    },
    closed: (address, pipe) => host.detach(address, pipe),
  };
}
