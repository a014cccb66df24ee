import { Client } from "../../devices/protocol/client.js";
import type { Machine } from "../../shared/protocol/network.js";
import type { Kind, Message } from "../../shared/wire/messages.js";
import type { Context } from "./context.js";
import { Gateway, type GatewayListener } from "./gateway.js";
import { Archiver } from "./history/archiver.js";

const repliesToClients = new Set<Kind>([
  "put-done",
  "clock",
  "tag",
  "data",
  "fragments",
  "nothing",
  "page",
  "done",
  "claimed",
]);

/** A gateway, and the client that it runs for its plain devices and its own chores. The two share one address. */
export class GatewayWithClient implements Machine {
  gateway: Gateway;
  readonly client: Client;
  private readonly archiver: Archiver;

  constructor(
    readonly context: Context,
    private readonly listener?: GatewayListener,
  ) {
    this.gateway = new Gateway(context, listener);
    this.client = new Client(context.shape, context.network, context.random, context.self);
    this.archiver = new Archiver(this);
  }

  /** The context is at a new stage. */
  moved(): void {
    this.gateway = new Gateway(this.context, this.listener);
    this.client.move(this.context.store.membership);
  }

  receive(from: string, message: Message): void {
    const forClient = repliesToClients.has(message.kind) && this.context.shape.gateways.includes(from);
    if (forClient) this.client.receive(from, message);
    // A page may answer the client's listing or the gateway's healing. Its id tells them apart.
    if (!forClient || message.kind === "page") this.gateway.receive(from, message);
  }

  tick(): void {
    this.gateway.tick();
    this.client.tick();
    this.archiver.tick();
  }

  endTurn(): void {
    this.client.writer.observeClock(this.context.store.totals.committedClock);
    this.client.endTurn();
    this.gateway.endTurn();
  }

  linkChanged(peer: string, up: boolean): void {
    this.gateway.linkChanged(peer, up);
    this.client.linkChanged(peer, up);
  }
}
