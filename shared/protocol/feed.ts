import type { Notes } from "../store/notes.js";
import type { Store } from "../store/store.js";
import type { Random } from "../tags.js";
import { uint } from "../wire/fields.js";
import type { Of } from "../wire/messages.js";
import { type Network, ticks } from "./network.js";
import { type Question, type Reply, Rounds } from "./rounds.js";

export type FeedEntry = Of<"changes">["entries"][number];

const entriesPerPage = 512;
const pollTicks = ticks(1000);

/** Answers a peer that asks which rows have changed. */
export function changesOf(store: Store, { id, after }: Of<"ask-changes">): Of<"changes"> {
  const rows = store.rowsChangedAfter(after, entriesPerPage);
  return {
    kind: "changes",
    id,
    entries: rows.map(({ seq, key, tag, size, owed }) => ({ seq, key, tag, size, owed: owed > 0 })),
  };
}

/** Follows one peer's changed rows in the background, so that a node that missed messages catches up. */
export class Feed {
  private readonly rounds: Rounds;
  private readonly cursors: Notes<number>;
  private cursor: number;
  private ticksLeft = 1;
  private asking = false;

  /** `absorb` returns how many entries from the start of the page are dealt with. The rest are asked for again. */
  constructor(
    private readonly peer: string,
    store: Store,
    network: Network,
    random: Random,
    private readonly absorb: (entries: FeedEntry[]) => number,
  ) {
    this.rounds = new Rounds([peer], network, random);
    this.cursors = store.notes("feed", uint);
    this.cursor = this.cursors.get(peer) ?? 0;
  }

  receive(reply: Reply): void {
    this.rounds.receive(this.peer, reply);
  }

  tick(): void {
    this.rounds.tick();
    if (!this.asking && --this.ticksLeft <= 0) this.ask();
  }

  private ask(): void {
    const question: Question = {
      request: (id) => ({ kind: "ask-changes", id, after: this.cursor }),
      reply: (round, _from, reply) => {
        if (reply.kind !== "changes") return;
        this.rounds.close(round);
        this.asking = false;
        const absorbed = this.absorb(reply.entries);
        const last = reply.entries[absorbed - 1];
        if (last) {
          this.cursor = last.seq;
          this.cursors.set(this.peer, last.seq);
        }
        this.ticksLeft = absorbed < reply.entries.length ? 1 : pollTicks;
        if (absorbed === entriesPerPage) this.ask();
      },
    };
    this.asking = true;
    this.rounds.start(question, 1, pollTicks);
  }
}
