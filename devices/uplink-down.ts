import { LedgeError, quote } from "../shared/errors.js";
import { ownerOf } from "../shared/inner-keys.js";

export function uplinkDown(key: string): LedgeError {
  const cause = `The value of ${quote(ownerOf(key))} is only in the cloud, and the uplink to the workers is down.`;
  return new LedgeError("UNAVAILABLE", cause, "Restore the uplink, or raise cache_bytes to keep more values on site.");
}
