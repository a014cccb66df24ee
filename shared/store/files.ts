import { closeSync, fsyncSync, openSync, readdirSync, statfsSync, statSync } from "node:fs";
import { join } from "node:path";

const reserveBytesMax = 64 * 1024 * 1024;

/** For a folder, makes its list of names durable. Never use it on an open database: closing drops that file's lock. */
export function syncPath(path: string): void {
  // Windows cannot open a folder, and has no need to.
  if (process.platform === "win32") return;
  const file = openSync(path, "r");
  try {
    fsyncSync(file);
  } finally {
    closeSync(file);
  }
}

/** The size of the files directly in a folder, or 0 if it cannot be read. */
export function bytesIn(folder: string): number {
  try {
    const files = readdirSync(folder, { withFileTypes: true }).filter((entry) => entry.isFile());
    return files.reduce(
      (sum, { name }) => sum + (statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0),
      0,
    );
  } catch {
    return 0;
  }
}

/** A node takes no new values once only the reserve is free. It needs that room to offload, delete and evict. */
export function spaceIn(folder: string): { freeBytes: number; reserveBytes: number } {
  const { bavail, blocks, bsize } = statfsSync(folder);
  return { freeBytes: bavail * bsize, reserveBytes: Math.min(reserveBytesMax, (blocks * bsize) / 5) };
}
