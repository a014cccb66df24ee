import type { Entry } from "../shared/client/entries.js";
import { LedgeError, quote } from "../shared/errors.js";

/** A conditional write that did not apply, and never will. */
export class VersionConflict extends LedgeError {
  constructor(
    key: string,
    /** What the key holds instead, or null if it has no value. */
    readonly current: Entry | null,
  ) {
    const found = current ? `is at version ${current.version}` : "has no value";
    super("VERSION_CONFLICT", `${quote(key)} ${found}, so nothing was written.`, "Read it again, and retry.");
  }
}
