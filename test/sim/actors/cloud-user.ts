import { readFromCloud } from "../../../shared/protocol/cloud-read.js";
import type { Found } from "../../../shared/protocol/found.js";
import { listPage } from "../../../shared/protocol/listing.js";
import type { Machine } from "../../../shared/protocol/network.js";
import { Rounds } from "../../../shared/protocol/rounds.js";
import type { Message } from "../../../shared/wire/messages.js";
import type { Simulation } from "../simulation.js";
import type { Host } from "../world/host.js";
import type { Call } from "./calls.js";
import { type Lister, listKeys } from "./listing.js";

class CloudClient implements Machine {
  constructor(readonly workers: Rounds) {}

  receive(from: string, message: Message): void {
    if ("id" in message) this.workers.receive(from, message);
  }

  tick(): void {
    this.workers.tick();
  }

  endTurn(): void {}

  linkChanged(peer: string, up: boolean): void {
    this.workers.linkChanged(peer, up);
  }
}

/** A program that reads from the workers alone. */
export class CloudUser {
  private readonly host: Host<CloudClient>;

  constructor(
    private readonly sim: Simulation,
    readonly name: string,
  ) {
    const { world } = sim;
    this.host = world.add(
      name,
      (network) => new CloudClient(new Rounds(world.shape.workers, network, world.dice.random)),
    );
  }

  get(key: string): Call<Found> {
    const { calls, history, world } = this.sim;
    return calls.make(this.host, `cloud get ${key}`, ({ workers }, call: Call<Found>) => {
      const check = history.beginCloudRead(this.name, key);
      call.stop = readFromCloud(world.shape, workers, key, (found) => {
        check(found);
        call.finish(found);
      });
    });
  }

  list(filter: string): Call<string[]> {
    const { calls, history, ledger, world } = this.sim;
    return calls.make(this.host, `cloud list ${filter}`, ({ workers }, call: Call<string[]>) => {
      const lister: Lister = {
        page: (after, done) => listPage(workers, world.shape.workerQuorum, filter, after, done),
        read: (key, done) => readFromCloud(world.shape, workers, key, done),
        beginRead: (key) => history.beginCloudRead(this.name, key),
      };
      listKeys(lister, filter, ledger.keys.keys(), call);
    });
  }
}
