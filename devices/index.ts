export type { CallOptions } from "../shared/client/calls.js";
export type { Entry } from "../shared/client/entries.js";
export { type ErrorCode, LedgeError } from "../shared/errors.js";
export type { GetFileOptions, StoredFile } from "../shared/files/stored-file.js";
export { VersionConflict } from "./conflict.js";
export { type ConnectOptions, connect } from "./connect.js";
export type { DeleteOptions, PutFileOptions, PutOptions, SavedFile, Store, UpdateOptions, Written } from "./store.js";
export type { Change } from "./watch/change.js";
