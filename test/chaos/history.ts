import type { Operation } from "../check/linearizability.js";

/** What an operation may end in while faults are about. Any other error is a violation. */
const excusable = new Set(["TIMEOUT", "UNAVAILABLE", "WRITE_OUTCOME_UNKNOWN"]);

/** Every call that the clients made, timed on one clock. */
export class History {
  operations: Operation[] = [];
  /** The cloud may lag, so its reads are checked against flushes and not for linearizability. */
  cloudReads: Operation[] = [];
  flushes: { start: number; end?: number }[] = [];

  constructor(private readonly run) {}

  write(label, client, key, value, call) {
    return this.record(this.operations, label, { kind: "write", client, key, value }, call);
  }

  read(label, client, key, call) {
    return this.record(this.operations, label, { kind: "read", client, key, value: null }, call);
  }

  cloudRead(label, client, key, call) {
    return this.record(this.cloudReads, label, { kind: "read", client, key, value: null }, call);
  }

  flush(call) {
    return this.record(this.flushes, "flush", {}, call);
  }

  /** Gives whether the call succeeded. */
  private async record(list, label, operation, call) {
    list.push(Object.assign(operation, { start: performance.now() }));
    try {
      Object.assign(operation, await call(), { end: performance.now() });
      this.run.tally.add("operations", label);
      return true;
    } catch (error) {
      this.run.tally.add("unanswered", label);
      this.run.note(`${label} ${operation.key ?? ""} failed: ${error.message}`);
      if (!excusable.has(error.code)) this.run.violations.push(`A ${label} failed: ${error.stack}`);
      return false;
    }
  }
}
