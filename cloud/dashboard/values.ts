import { fetchValue, messageOf, type Value } from "./api.js";
import { msOf } from "./format.js";
import type { Change } from "./shapes.js";

const keysMax = 512;
const fetchesMax = 3;
const retryMs = 3000;
/** A larger value is downloaded only for the selected key. */
export const previewBytesMax = 4096;

export interface Known {
  value?: Value;
  /** Of the newest version, which may not have been downloaded. */
  size?: number;
  error?: string | undefined;
  isStale: boolean;
  isFetching: boolean;
}

function bytesOf({ value, base64 }: Change): Uint8Array | undefined {
  if (value !== undefined) return new TextEncoder().encode(value);
  return base64 === undefined ? undefined : Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
}

/** The values of the keys on screen. Views ask at every draw, so a key that has scrolled away is never fetched. */
export class Values {
  private readonly known = new Map<string, Known>();
  private fetches = 0;

  constructor(private readonly changed: () => void) {}

  /** `listedSize` is given by views that want only a preview. */
  want(key: string, listedSize?: number): Known {
    const known = this.known.get(key) ?? { isStale: true, isFetching: false };
    this.known.delete(key);
    this.known.set(key, known);
    if (this.known.size > keysMax) this.known.delete(this.known.keys().next().value as string);
    const isWanted = listedSize === undefined || (known.size ?? listedSize) <= previewBytesMax;
    if (isWanted && known.isStale && !known.isFetching && this.fetches < fetchesMax) void this.fetch(key, known);
    return known;
  }

  take(change: Change): void {
    const known = this.known.get(change.key);
    if (!known) return;
    const bytes = change.deleted ? null : bytesOf(change);
    if (bytes === undefined) Object.assign(known, { isStale: true, size: change.size });
    else this.keep(known, { version: change.version, persistedAt: msOf(change.persistedAt), bytes });
    this.changed();
  }

  doubtAll(): void {
    for (const known of this.known.values()) known.isStale = true;
    this.changed();
  }

  private keep(known: Known, value: Value): void {
    known.error = undefined;
    if (known.value && value.version <= known.value.version) return;
    known.value = value;
    known.size = value.bytes?.length ?? 0;
    if (known.size > previewBytesMax) this.forgetLargeBut(known);
  }

  private forgetLargeBut(kept: Known): void {
    for (const [key, known] of this.known)
      if (known !== kept && (known.value?.bytes?.length ?? 0) > previewBytesMax) this.known.delete(key);
  }

  private async fetch(key: string, known: Known): Promise<void> {
    Object.assign(known, { isStale: false, isFetching: true });
    this.fetches++;
    const before = known.value;
    try {
      const value = await fetchValue(key);
      // An absence has no version. It stands unless a change overtook it.
      if (!value.bytes && known.value === before) delete known.value;
      this.keep(known, value);
    } catch (error) {
      known.error = messageOf(error);
      setTimeout(() => {
        known.isStale = true;
        this.changed();
      }, retryMs);
    }
    known.isFetching = false;
    this.fetches--;
    this.changed();
  }
}
