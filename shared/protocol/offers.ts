import type { Piece } from "../code/mbr.js";
import type { Shape } from "../layout.js";
import { higher, noTag, type Tag } from "../tags.js";
import type { Of } from "../wire/messages.js";

/** One version, as the workers that hold it offered it. */
export interface Offered {
  readonly tag: Tag;
  readonly size: number;
  /** For each target of the request, one piece from each worker. */
  readonly pieces: Piece[][];
}

/** What workers have offered for one key. Pieces of different tags are never mixed: that would decode to garbage. */
export class Offers {
  private readonly latest = new Map<string, Of<"offer">>();
  /** The highest tag that any worker knows to be settled. */
  settled = noTag;

  constructor(
    private readonly shape: Shape,
    private readonly targets: readonly number[],
  ) {}

  add(worker: string, offer: Of<"offer">): void {
    this.latest.set(worker, offer);
    this.settled = higher(this.settled, offer.settled);
  }

  /** The versions from `floor` up that at least `holders` workers offer, newest first. */
  heldBy(holders: number, floor: Tag): Offered[] {
    const { code } = this.shape;
    const byTag = new Map<string, Offered>();
    for (const [worker, offer] of this.latest) {
      const position = this.shape.workerPosition(worker);
      for (const { tag, size, pieces } of offer.versions) {
        const length = this.targets.length > 0 ? code.stripeBytes(size) : code.fragmentBytes(size);
        const wellFormed =
          pieces.length === (this.targets.length || 1) && pieces.every((piece) => piece.length === length);
        if (tag < floor || !wellFormed) continue;
        const version = byTag.get(`${tag} ${size}`) ?? { tag, size, pieces: pieces.map(() => []) };
        byTag.set(`${tag} ${size}`, version);
        for (const [target, bytes] of pieces.entries()) version.pieces[target]?.push({ position, bytes });
      }
    }
    const enough = [...byTag.values()].filter((version) => (version.pieces[0]?.length ?? 0) >= holders);
    return enough.sort((left, right) => (left.tag < right.tag ? 1 : -1));
  }
}
