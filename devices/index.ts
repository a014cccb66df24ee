export type { CallOptions } from "../shared/client/calls.js";
export type { Entry } from "../shared/client/entries.js";
export { type ErrorCode, LedgeError } from "../shared/errors.js";
export { type ConnectOptions, connect, type Store, type Written } from "./store.js";
export type { Change } from "./watch/change.js";
