import { sealedBytesMax } from "../../shared/sealed.js";
import type { Notes } from "../../shared/store/notes.js";
import { higher, noTag, tagLength } from "../../shared/tags.js";
import { bytes, struct, type TypeOf, text } from "../../shared/wire/fields.js";
import type { Of } from "../../shared/wire/messages.js";
import type { Context } from "./context.js";

export const voteBody = struct({ promised: text(tagLength), accepted: text(tagLength), value: bytes(sealedBytesMax) });
export type Vote = TypeOf<typeof voteBody>;

const noBytes = new Uint8Array(0);
const noVote: Vote = { promised: noTag, accepted: noTag, value: noBytes };

export function mergeVotes(one: Vote, other = noVote): Vote {
  return { ...(one.accepted > other.accepted ? one : other), promised: higher(one.promised, other.promised) };
}

/** A gateway as a Paxos acceptor. Each decision is about what follows one `base` of one key. */
export class Votes {
  private readonly saved: Notes<Vote>;

  constructor(private readonly context: Context) {
    this.saved = context.store.notes("vote", voteBody);
  }

  get(key: string, base: string): Vote {
    return this.saved.get(`${key}#${base}`) ?? noVote;
  }

  forget(key: string, base: string): void {
    this.saved.delete(`${key}#${base}`);
  }

  /** Without a value it is asked for a promise, and with one to accept it. */
  ballot(from: string, { id, key, base, ballot, value }: Of<"ballot">): void {
    let vote = this.get(key, base);
    if (ballot >= vote.promised) {
      vote = value ? { promised: ballot, accepted: ballot, value } : { ...vote, promised: ballot };
      this.saved.set(`${key}#${base}`, vote);
    }
    this.context.network.send(from, { kind: "voted", id, ...vote, value: value ? noBytes : vote.value });
  }
}
