import { libraryClientsMax } from "../limits.js";
import { hasGateway } from "../membership.js";
import type { LinkAcceptor } from "../net/accepted-link.js";
import { adminName, type Kind } from "../wire/messages.js";
import type { Berths } from "./berths.js";
import { withOwnUrls } from "./peers.js";
import type { NodeSettings } from "./settings.js";

/** These change who holds the data, so a client's are ignored. */
const privileged = new Set<Kind>(["membership", "propose"]);

/** Admits clients, operators and this cluster's nodes. A status request is answered even while no protocol runs. */
export function acceptLinks(settings: NodeSettings, berths: Berths): LinkAcceptor {
  const { id, domains } = settings;
  let visitorsSeen = 0;
  let clientsOpen = 0;
  return (hello) => {
    const isClient = hello.node === "";
    const isNode = !isClient && hello.node !== adminName;
    if (isClient && clientsOpen >= libraryClientsMax)
      throw new Error(`${id} already has ${libraryClientsMax} library clients`);
    if (!isClient && hello.cluster !== settings.cluster)
      throw new Error(`${id} is in another cluster; check the addresses in ledge.toml`);
    const berth = berths.find(isClient ? { ...hello, membership: null } : hello);
    if (!berth) throw new Error(`${id} has no part in the domain ${hello.domain}`);
    if (isNode && !berth.shift) throw new Error(`${id} has no usable database`);
    if (hello.node === berth.place.address)
      throw new Error(`${id} has dialled itself; check the addresses in ledge.toml`);
    const { host, inquiries, uplink } = berth;
    const isUplink = isNode && settings.role === "worker" && hasGateway(hello.membership?.layout ?? null, hello.node);
    // A node's address holds no space, so nobody else can be mistaken for one.
    const address = isNode ? hello.node : `client ${visitorsSeen++}`;
    if (isClient) clientsOpen++;
    return {
      isNode,
      welcome: {
        kind: "welcome",
        node: berth.place.address,
        membership: withOwnUrls(settings, berth.membership),
        domains,
      },
      opened(pipe) {
        if (isUplink) uplink.opened(pipe);
        host.attach(address, pipe);
      },
      received(message, stage) {
        if (inquiries.take(address, message)) return;
        if (isUplink && message.kind === "settle") uplink.hasSettled = true;
        if (message.kind === "scrub") for (const each of berths.all) each.scrub();
        else if (!isClient || !privileged.has(message.kind)) host.deliver(address, message, stage);
      },
      closed(pipe) {
        if (isClient) clientsOpen--;
        uplink.closed(pipe);
        host.detach(address, pipe);
      },
    };
  };
}
