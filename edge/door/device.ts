import { ticks } from "../../shared/protocol/network.js";
import { noTag, type Tag } from "../../shared/tags.js";
import { Claim } from "./claim.js";
import type { Parts } from "./parts.js";
import { type Publish, Publishes } from "./publishes.js";

/** Without a quorum a client is let in after this, so that it can still exchange messages that are not stored. */
const admitAnywayTicks = ticks(1500);
/** How long the unacknowledged publishes of a closed connection go on waiting for a quorum. */
const abandonTicks = ticks(30_000);

export interface Attachment {
  claimWon(): void;
  /** Ends the connection now. Its will is published only if its client id has not moved on. */
  end(reason: string, will: "publish" | "withdraw"): void;
}

/** One client id on this gateway. It outlives a connection for as long as that one's publishes are unfinished. */
export class Device {
  readonly claim: Claim;
  readonly publishes: Publishes;
  connection: Attachment | undefined;
  /** Connections that wait for their CONNACK. The broker's limit on connections bounds them. */
  private knocks: (() => void)[] = [];
  private ticksWaited = 0;

  constructor(
    private readonly parts: Parts,
    readonly client: string,
  ) {
    this.claim = new Claim(
      parts,
      client,
      () => this.won(),
      (holder) => this.superseded(holder),
    );
    this.publishes = new Publishes(parts, this.claim, () => this.superseded(noTag));
  }

  /** A CONNACK that follows the claim is what puts a device's connections to different gateways in their true order. */
  knock(admit: () => void): void {
    if (this.knocks.push(admit) === 1) this.ticksWaited = 0;
    if (this.claim.won) this.admitAll();
    else if (this.claim.stamp === noTag) this.claim.take();
  }

  publishWill(will: Publish, savedAs: string | undefined): void {
    this.publishes.add(will, "will", () => this.parts.wills.remove(savedAs));
  }

  /** The device has connected to another gateway, so nothing that this one holds for it is wanted. */
  superseded(holder: Tag): void {
    this.claim.stop();
    this.claim.stamp = noTag;
    this.connection?.end("its client id connected to another gateway", "withdraw");
    this.publishes.giveUp("all");
    this.parts.sessions.discard(this.client);
    if (this.knocks.length > 0) this.claim.take(holder);
  }

  /** Returns false once there is nothing left to do for this device. */
  tick(): boolean {
    if (this.knocks.length > 0) {
      if (++this.ticksWaited >= admitAnywayTicks) this.admitAll();
    } else if (this.connection) this.ticksWaited = 0;
    else if (this.publishes.isEmpty) return false;
    else if (++this.ticksWaited === abandonTicks) this.publishes.giveUp("all but wills");
    return true;
  }

  private won(): void {
    this.connection?.claimWon();
    this.publishes.startAll();
    this.admitAll();
  }

  private admitAll(): void {
    for (const admit of this.knocks.splice(0)) {
      this.connection?.end("its client id connected again", "publish");
      admit();
    }
  }
}
