import type { Layout } from "../../../shared/layout.js";
import type { Cloud } from "../../../shared/protocol/cloud.js";
import { ticks } from "../../../shared/protocol/network.js";
import type { Timers } from "../../../shared/protocol/timers.js";
import type { Of } from "../../../shared/wire/messages.js";
import type { Commits } from "../commits.js";
import type { Context } from "../context.js";
import type { Uploads } from "../uploads.js";
import { Handover } from "./handover.js";
import { Recoder } from "./recoder.js";

const reportTicks = ticks(250);
/** Once a quorum has everything, how long the other reachable gateways get. Later they must heal from their peers. */
const stragglerTicks = ticks(30_000);

/** One gateway's part in a move. Any gateway that sees the work done ends the move, so none is its coordinator. */
export class Move {
  readonly handover: Handover;
  readonly recoder: Recoder | undefined;
  private readonly arrived = new Set<string>();
  private age = 0;
  private ticksWithQuorum = 0;

  constructor(
    private readonly context: Context,
    previous: Layout,
    { cloud, commits, uploads, timers }: { cloud: Cloud; commits: Commits; uploads: Uploads; timers: Timers },
  ) {
    this.handover = new Handover(context, previous, cloud, commits, timers);
    this.recoder = cloud.earlier && new Recoder(context, cloud.earlier, uploads, timers);
  }

  heard(peer: string, { hasArrived, recoding }: Of<"moving">): void {
    if (hasArrived) this.arrived.add(peer);
    else this.arrived.delete(peer);
    if (recoding) this.recoder?.reach(recoding);
  }

  tick(): void {
    const { context, arrived, recoder } = this;
    const { self, shape, network, store } = context;
    const hasArrived = this.handover.isDone && !store.doubts.first;
    if (hasArrived) arrived.add(self);
    if (this.age++ % reportTicks === 0)
      context.tellPeers({ kind: "moving", hasArrived, recoding: recoder?.progress ?? null });
    if (!hasArrived || arrived.size < shape.gatewayQuorum || recoder?.progress.done === false) return;
    const isAwaited = (peer: string): boolean => !arrived.has(peer) && network.reaches(peer);
    if (context.peers.some(isAwaited) && ++this.ticksWithQuorum < stragglerTicks) return;
    context.decided = { ...store.membership, previous: null, fromCloud: false };
  }
}
