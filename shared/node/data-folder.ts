import { existsSync } from "node:fs";
import { join } from "node:path";
import { LedgeError } from "../errors.js";
import type { Layout } from "../layout.js";
import { Database, databaseFile } from "../store/database.js";
import { Notes } from "../store/notes.js";
import { SqliteDisk, schema } from "../store/sqlite-disk.js";
import { Store } from "../store/store.js";
import { text } from "../wire/fields.js";

export interface DataFolder {
  readonly database: Database;
  readonly store: Store;
}

/** What the stored data depends on, by the names in ledge.toml. Addresses may change, but none of this. */
function identityOf(id: string, layout: Layout): Record<string, string | number> {
  return {
    node: id,
    cluster: layout.cluster,
    gateways: layout.gateways.map((member) => member.id).join(", "),
    workers: layout.workers.map((member) => member.id).join(", "),
    gateway_failures: layout.gatewayFailures,
    worker_failures: layout.workerFailures,
    k: layout.k,
    d: layout.d,
  };
}

function identityNotes(disk: SqliteDisk): Notes<string> {
  return new Notes(disk, "node", text(64 * 1024));
}

export function hasDatabase(folder: string): boolean {
  return existsSync(join(folder, databaseFile));
}

/** Only this makes a database. A node never does by itself, since a lost disk would look like a first start. */
export function createDataFolder(folder: string, id: string, layout: Layout): void {
  const database = new Database(folder, { create: true });
  try {
    database.sqlite.exec(`BEGIN; ${schema}`);
    const disk = SqliteDisk.create(database, layout);
    identityNotes(disk).set("identity", JSON.stringify(identityOf(id, layout)));
    Store.format(disk);
  } finally {
    database.close();
  }
}

export function openDataFolder(folder: string, id: string, layout: Layout): DataFolder {
  if (!hasDatabase(folder)) {
    throw new LedgeError("DAMAGED", `${id} has no database in ${folder}.`, "Mount its disk, or check --dir.");
  }
  const database = openLocked(folder, id);
  try {
    const disk = SqliteDisk.find(database, layout);
    const stored = disk && identityNotes(disk).get("identity");
    if (!disk || !stored)
      throw new LedgeError("DAMAGED", `The database in ${folder} does not say whose it is.`, "Check this node's disk.");
    checkIdentity(JSON.parse(stored), identityOf(id, layout), folder);
    return { database, store: new Store(disk) };
  } catch (error) {
    database.close();
    throw error;
  }
}

function openLocked(folder: string, id: string): Database {
  try {
    return new Database(folder, { create: false });
  } catch (error) {
    if ((error as { code?: string }).code !== "SQLITE_BUSY") throw error;
    throw new LedgeError(
      "UNAVAILABLE",
      `${folder} is in use by another process.`,
      `Stop the ${id} that is already running.`,
    );
  }
}

function checkIdentity(stored: Record<string, unknown>, wanted: Record<string, unknown>, folder: string): void {
  const field = Object.keys(wanted).find((name) => stored[name] !== wanted[name]);
  if (field === undefined) return;
  const cause = `The data in ${folder} was written with ${field} = ${stored[field]}, but now it is ${wanted[field]}.`;
  throw new LedgeError(
    "BAD_CONFIG",
    cause,
    "Put that field of ledge.toml back, or use the data folder that belongs to it.",
  );
}
