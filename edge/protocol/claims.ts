import type { Notes } from "../../shared/store/notes.js";
import { noTag, type Tag, tagLength } from "../../shared/tags.js";
import { text } from "../../shared/wire/fields.js";
import type { Of } from "../../shared/wire/messages.js";
import type { Context } from "./context.js";

/** Records each device's newest connection, and tells writers when theirs has been superseded. */
export class Claims {
  private readonly stamps: Notes<Tag>;

  constructor(
    private readonly context: Context,
    private readonly onClaim: (client: string, stamp: Tag) => void,
  ) {
    this.stamps = context.store.notes("claim", text(tagLength));
  }

  holder(client: string): Tag {
    return this.stamps.get(client) ?? noTag;
  }

  claim(from: string, { id, client, stamp, replaces }: Of<"claim">): void {
    let holder = this.holder(client);
    if (holder <= replaces && stamp > holder) {
      holder = stamp;
      this.stamps.set(client, stamp);
      this.onClaim(client, stamp);
    }
    this.context.network.send(from, { kind: "claimed", id, stamp: holder });
  }

  release(from: string, { id, client, stamp }: Of<"release">): void {
    if (this.holder(client) === stamp) this.stamps.delete(client);
    this.context.network.send(from, { kind: "done", id });
  }

  askClock(from: string, { id, guards }: Of<"ask-clock">): void {
    const { committedClock, knownClock } = this.context.store.totals;
    const superseded = guards.filter(({ client, stamp }) => this.holder(client) > stamp).map(({ stamp }) => stamp);
    this.context.network.send(from, { kind: "clock", id, committed: committedClock, known: knownClock, superseded });
  }
}
