import { fetchMatches, messageOf } from "./api.js";
import type { Row } from "./tree.js";

const matchesMax = 5000;
const typingPauseMs = 150;

/** The keys that hold some text. It looks further only while the end of its list is on screen. */
export class Search {
  rows: Row[] = [];
  private readonly matches: Row[] = [];
  private readonly ended = new AbortController();

  constructor(
    private readonly text: string,
    private readonly changed: () => void,
  ) {
    this.show("Searching…");
    setTimeout(() => void this.load(""), typingPauseMs);
  }

  end(): void {
    this.ended.abort();
  }

  private show(label: string, load?: () => void): void {
    this.rows = [...this.matches, { kind: "note", path: "", depth: 0, label, load }];
    this.changed();
  }

  private async load(after: string): Promise<void> {
    this.show("Searching…");
    try {
      const { keys, next } = await fetchMatches(this.text, after, this.ended.signal);
      for (const { key, size } of keys) this.matches.push({ kind: "key", path: key, label: key, depth: 0, size });
      if (next === null) {
        this.rows = this.matches;
        this.changed();
      } else if (this.matches.length >= matchesMax) this.show("There are more. Narrow the search.");
      else this.show("Searching…", () => void this.load(next));
    } catch (error) {
      this.show(messageOf(error));
    }
  }
}
