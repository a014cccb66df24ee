/** Simulated time, in whole milliseconds. Events due at the same time run in the order in which they were set. */
export class Agenda {
  now = 0;
  private readonly due: ((() => void)[] | undefined)[] = [];

  after(delayMs: number, event: () => void): void {
    const at = this.now + delayMs;
    const events = this.due[at];
    if (events) events.push(event);
    else this.due[at] = [event];
  }

  run(durationMs: number): void {
    for (const end = this.now + durationMs; ; this.now++) {
      const events = this.due[this.now];
      if (events) {
        // An event may add more for this same millisecond, and the loop sees those too.
        for (const event of events) event();
        this.due[this.now] = undefined;
      }
      if (this.now === end) return;
    }
  }

  /** Returns false if the limit passed first. */
  runUntil(holds: () => boolean, limitMs: number, stepMs = 1): boolean {
    for (const end = this.now + limitMs; !holds(); this.run(stepMs)) if (this.now >= end) return false;
    return true;
  }
}
