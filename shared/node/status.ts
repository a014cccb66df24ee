/** What a node says of itself, at /healthz and to `ledge status`. */
export interface NodeStatus {
  readonly id: string;
  readonly role: "gateway" | "worker";
  readonly pid: number;
  readonly serving: boolean;
  /** Why it is not serving, and what to do about it. */
  readonly problem?: string;
  readonly reaches: string[];
  readonly connections: number;
  readonly keys: number;
  /** Values on a gateway, and fragments on a worker. */
  readonly heldBytes: number;
  /** On a gateway, the keys whose newest value the workers lack. */
  readonly backlog: number;
  /** Figures that only one role has. */
  readonly details: Record<string, number>;
}
