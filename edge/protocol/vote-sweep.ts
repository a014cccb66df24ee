import type { Client } from "../../devices/protocol/client.js";
import { clockKey } from "../../shared/inner-keys.js";
import type { Found } from "../../shared/protocol/found.js";
import { ticks } from "../../shared/protocol/network.js";
import type { Task } from "../../shared/protocol/tasks.js";
import type { Timers } from "../../shared/protocol/timers.js";
import { noTag, type Tag } from "../../shared/tags.js";
import type { Context } from "./context.js";
import { Votes } from "./votes.js";

/** A vote outlasts its version by this much, so that a slow writer can still learn whether it won. */
const restTicks = ticks(15_000);
const rememberedKeysMax = 100_000;
const votesPerTick = 512;

/** Forgets the votes on versions that a quorum has replaced. */
export function* sweepVotes(context: Context, client: Client, timers: Timers): Task<void> {
  const votes = new Votes(context);
  for (let earlier = new Map<string, Tag>(); ; ) {
    yield* timers.sleep(restTicks);
    const current = new Map<string, Tag>();
    let visited = 0;
    let last = { key: "", floor: noTag };
    for (const { key, base } of votes.all()) {
      if (++visited % votesPerTick === 0) yield* timers.sleep(1);
      if (key === clockKey) continue;
      if (key !== last.key) {
        const { tag } = (yield* client.reading(key, false)) as Found;
        last = { key, floor: current.size < rememberedKeysMax ? (earlier.get(key) ?? noTag) : tag };
        if (current.size < rememberedKeysMax) current.set(key, tag);
      }
      if (base < last.floor && base < context.store.get(key).tag) votes.forget(key, base);
    }
    earlier = current;
  }
}
