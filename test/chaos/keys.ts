const hotKeys = 6;
const quietKeys = 40;

/** Hot keys make operations collide. Quiet ones rest long enough to be persisted and to leave the cache. */
export class Keys {
  writtenOnce = 0;

  shared(dice) {
    return dice.chance(0.7) ? `hot/${dice.between(1, hotKeys)}` : `quiet/${dice.between(1, quietKeys)}`;
  }

  /** No later write can hide the loss of a key that is written only once. */
  toWrite(dice) {
    return dice.chance(0.2) ? `once/${++this.writtenOnce}` : this.shared(dice);
  }

  toRead(dice) {
    return this.writtenOnce > 0 && dice.chance(0.3) ? `once/${dice.between(1, this.writtenOnce)}` : this.shared(dice);
  }
}
