/* The answers that the dashboard reads. This file imports nothing, so the worker and the browser both compile it. */

export interface KeyRow {
  readonly key: string;
  readonly version: string;
  readonly size: number;
}

/** A branch ends with a slash, and stands for every key that starts with it. */
export type Child = KeyRow | { readonly branch: string };

/** A page may be short, or empty, before the last one. Only the last has a null `next`. */
export interface ChildPage {
  readonly children: Child[];
  readonly next: string | null;
}

export interface SearchPage {
  readonly keys: KeyRow[];
  readonly next: string | null;
}

export interface Series {
  /** In milliseconds since 1970, ascending. */
  readonly times: number[];
  readonly values: number[];
  /** Whether any reading was left out. */
  readonly downsampled: boolean;
  /** When the newest part of the history in this range was persisted. Null if there is none. */
  readonly persistedAt: number | null;
}

/** An ISO 8601 time, or milliseconds since 1970. */
export type Moment = string | number;

export interface Change {
  readonly key: string;
  readonly version: string;
  readonly deleted: boolean;
  readonly persistedAt: Moment;
  readonly value?: string;
  readonly base64?: string;
  readonly size?: number;
}

export interface NodeReport {
  readonly id: string;
  readonly role: "gateway" | "worker";
  readonly up: boolean;
  readonly serving: boolean;
  readonly problem?: string | undefined;
  readonly keys: number | null;
  readonly heldBytes: number | null;
  readonly diskBytes: number | null;
  readonly backlog: number | null;
  readonly repair?:
    | { readonly active: boolean; readonly keysDone: number; readonly keysLeft: number | null }
    | undefined;
}

export interface DomainReport {
  readonly name: string;
  readonly moving: boolean;
  readonly survivable: { readonly gateways: number; readonly workers: number };
  readonly siteHeardAt: Moment | null;
  readonly lastPersistedAt: Moment | null;
  readonly backlogKeys: number | null;
  readonly backlogAgeMs: number | null;
  readonly nodes: readonly NodeReport[];
}

export interface ClusterReport {
  readonly now: Moment;
  readonly domains: readonly DomainReport[];
}
