import type { GatewayWithClient } from "../../edge/protocol/gateway-with-client.js";
import { tickMs } from "../../shared/protocol/network.js";
import { Calls } from "./actors/calls.js";
import { CloudUser } from "./actors/cloud-user.js";
import { Connection } from "./actors/connection.js";
import { User } from "./actors/user.js";
import { unfinishedBackgroundWork } from "./checks/convergence.js";
import { History } from "./checks/history.js";
import { Ledger } from "./checks/ledger.js";
import { Violation } from "./checks/violation.js";
import { WriteOrder } from "./checks/write-order.js";
import { Dice } from "./world/dice.js";
import type { Host } from "./world/host.js";
import { World, type WorldSettings } from "./world/world.js";

/** Simulated time. The protocol's longest waits are a few seconds, so only something stuck takes this long. */
export const patienceMs = 30_000;

/** A world with every check attached. A broken rule throws a Violation from whichever call is running the clock. */
export class Simulation {
  readonly world: World;
  readonly ledger: Ledger;
  readonly history: History;
  readonly writeOrder = new WriteOrder();
  readonly calls = new Calls();

  constructor(settings: WorldSettings, dice = new Dice(0)) {
    this.ledger = new Ledger(settings.layout);
    this.history = new History(this.ledger);
    this.world = new World(settings, dice, this.ledger);
    this.world.links.interceptors.add((_from, _to, message) => {
      if (message.kind === "put-data") this.ledger.values.sent(message.key, message.tag, message.value);
      return false;
    });
  }

  user(name: string): User {
    return new User(this, name);
  }

  cloudUser(name: string): CloudUser {
    return new CloudUser(this, name);
  }

  connect(device: string, gateway: string): Connection {
    return new Connection(this, device, this.world.host(gateway) as Host<GatewayWithClient>);
  }

  /** Runs until every call has returned. */
  finishCalls(): void {
    this.runUntilNo(() => {
      const [call] = this.calls.awaited();
      return call && `${call.description} never returned`;
    });
  }

  /** Runs until every call has returned, the backlogs are empty and the live gateways agree. */
  settle(): void {
    this.finishCalls();
    this.runUntilNo(() => unfinishedBackgroundWork(this.world, this.ledger));
  }

  /** Ends the run with the checks that need all of it. */
  conclude(): void {
    this.history.checkLinearizable();
    this.writeOrder.check();
    for (const host of [...this.world.gateways, ...this.world.workers]) {
      host.crash();
      host.openStore();
    }
  }

  private runUntilNo(problem: () => string | undefined): void {
    if (this.world.agenda.runUntil(() => problem() === undefined, patienceMs, tickMs)) return;
    throw new Violation("progress", `${problem()}, after ${patienceMs} ms`);
  }
}
