import { ticks } from "../../../shared/protocol/network.js";
import { type Tag, writtenAt } from "../../../shared/tags.js";
import type { Context } from "../context.js";
import { rankOf } from "../takeover.js";

/** How long each gateway ahead in a key's ranking gets to pack that key's entries. It may never have had them. */
const patienceTicks = ticks(5000);
/** Keeps two gateways from stepping in at once when a third stops partway through a backlog. */
const staggerTicks = ticks(1000);
const waitingKeysMax = 200_000;

interface Wait {
  /** Entries up to this clock were in the log when the wait began. They all wait together, not one after another. */
  readonly clock: number;
  readonly since: number;
  readonly oldest: Tag;
  readonly oldestSince: number;
}

/** Decides when this gateway packs entries that the gateways ahead of it have left. */
export class Turns {
  private waits = new Map<string, Wait>();
  private earlier = new Map<string, Wait>();

  constructor(private readonly context: Context) {}

  /** Forgets the keys that the last sweep did not ask about. */
  sweepBegins(): void {
    this.earlier = this.waits;
    this.waits = new Map();
  }

  /** `now` counts the ticks with the uplink up. */
  turnOf(key: string, oldest: Tag, now: number): "first" | "stepping in" | "waiting" {
    const rank = rankOf(this.context, key);
    if (rank === 0) return "first";
    if (this.waits.size >= waitingKeysMax) return "stepping in";
    const wait = this.waitFor(key, oldest, now);
    this.waits.set(key, wait);
    const othersHadTheirTurns = now - wait.since >= rank * patienceTicks;
    const nobodyIsAtWork = now - wait.oldestSince >= patienceTicks + (rank - 1) * staggerTicks;
    return othersHadTheirTurns && nobodyIsAtWork ? "stepping in" : "waiting";
  }

  private waitFor(key: string, oldest: Tag, now: number): Wait {
    const seen = this.earlier.get(key);
    if (seen?.oldest === oldest) return seen;
    if (seen && writtenAt(oldest) <= seen.clock) return { ...seen, oldest, oldestSince: now };
    return { clock: this.context.store.totals.knownClock, since: now, oldest, oldestSince: now };
  }
}
