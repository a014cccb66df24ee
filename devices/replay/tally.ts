import { counted } from "./problems.js";

/** Counting distinct keys means remembering them. */
export const countedKeysMax = 10_000;

export class Tally {
  rows = 0;
  private readonly keys = new Set<string>();

  add(key: string): void {
    this.rows++;
    if (this.keys.size <= countedKeysMax) this.keys.add(key);
  }

  /** As in "18,760 rows under 4 keys". */
  describe(): string {
    const keys = counted(Math.min(this.keys.size, countedKeysMax), "key");
    return `${counted(this.rows, "row")} under ${this.keys.size > countedKeysMax ? "more than " : ""}${keys}`;
  }
}
