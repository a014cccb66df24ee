import type { Shape } from "../layout.js";
import { tombstone } from "../sealed.js";
import { noTag } from "../tags.js";
import { type Found, recover } from "./found.js";
import { type Cancel, patienceTicks } from "./network.js";
import { Offers } from "./offers.js";
import type { Question, Rounds } from "./rounds.js";

/**
 * Reads a key from workers alone: its last persisted version, or a later one. A version that a quorum acknowledged
 * is on k workers of any other quorum, unless one of those reports a higher settled tag.
 */
export function readFromCloud(shape: Shape, workers: Rounds, key: string, done: (found: Found) => void): Cancel {
  const offers = new Offers(shape, workers, { key, atLeast: noTag, targets: [] });

  function decide(): Found | undefined {
    const [newest] = offers.heldBy(shape.code.k, offers.settled);
    if (!newest) return offers.settled === noTag ? { tag: noTag, size: 0, value: tombstone } : undefined;
    const value = recover(shape.code, newest.pieces[0] ?? [], newest.size);
    return value && { tag: newest.tag, size: newest.size, value, persistedAt: newest.at };
  }

  const question: Question = {
    request: (id, to) => offers.request(id, to),
    reply(round, from, reply) {
      if (reply.kind !== "offer") return;
      offers.add(round, from, reply);
      if (round.answered.length < shape.workerQuorum) return;
      const found = decide();
      if (!found) return workers.widen(round);
      workers.close(round);
      done(found);
    },
    beforeRepeat(round) {
      // A quorum without a result was caught between two versions, so all of it must be asked again.
      if (round.answered.length >= shape.workerQuorum) round.answered.length = 0;
    },
  };
  const round = workers.start(question, shape.workers.length, patienceTicks(0));
  return () => workers.close(round);
}
