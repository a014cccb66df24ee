import { msOf } from "./format.js";
import type { Change, ChildPage, ClusterReport, SearchPage, Series } from "./shapes.js";

const patienceMs = 60_000;
const clusterPatienceMs = 8000;
const reconnectMs = 3000;

export interface Value {
  readonly version: string;
  readonly persistedAt: number;
  /** Null once the key is deleted. */
  readonly bytes: Uint8Array | null;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

async function request(url: string, signal?: AbortSignal): Promise<Response> {
  const late = AbortSignal.timeout(patienceMs);
  const response = await fetch(url, { signal: signal ? AbortSignal.any([signal, late]) : late }).catch(() => {
    throw new Error("This worker does not answer.");
  });
  if (response.ok || response.status === 404) return response;
  const body: { message?: string; error?: { message?: string } } = await response.json().catch(() => ({}));
  throw new Error(body.error?.message ?? body.message ?? `The worker answered with status ${response.status}.`);
}

async function json<Answer>(path: string, query: Record<string, string>, signal?: AbortSignal): Promise<Answer> {
  const response = await request(`${path}?${new URLSearchParams(query)}`, signal);
  if (!response.ok) throw new Error("The worker does not have this route.");
  return response.json();
}

/** The key goes in the query, since a browser would resolve `..` in a path. */
export function valueUrl(key: string): string {
  return `v1/values?key=${encodeURIComponent(key)}`;
}

export async function fetchValue(key: string): Promise<Value> {
  const response = await request(valueUrl(key));
  if (!response.ok) return { version: "", persistedAt: 0, bytes: null };
  return {
    version: response.headers.get("Ledge-Version") ?? "",
    persistedAt: msOf(response.headers.get("Ledge-Persisted-At") ?? 0),
    bytes: new Uint8Array(await response.arrayBuffer()),
  };
}

export function fetchChildren(prefix: string, after: string): Promise<ChildPage> {
  return json("v1/tree", { prefix, after });
}

export function fetchMatches(text: string, after: string, signal: AbortSignal): Promise<SearchPage> {
  return json("v1/search", { text, after }, signal);
}

export function fetchSeries(key: string, query: Record<string, string>, signal: AbortSignal): Promise<Series> {
  return json("v1/series", { key, ...query }, signal);
}

export function fetchCluster(): Promise<ClusterReport> {
  return json("v1/cluster", {}, AbortSignal.timeout(clusterPatienceMs));
}

/**
 * Calls `opened` whenever changes may have been missed. A hidden tab lets go of its stream, because a browser allows
 * all tabs only six connections to one host.
 */
export function followChanges(changed: (change: Change) => void, opened: () => void): void {
  let stream: EventSource | undefined;
  const adjust = (): void => {
    if (document.hidden) stream?.close();
    else if (!stream || stream.readyState === EventSource.CLOSED) {
      stream = new EventSource("v1/events?filter=%23");
      stream.addEventListener("open", opened);
      stream.addEventListener("change", (event) => changed(JSON.parse(event.data)));
    }
  };
  document.addEventListener("visibilitychange", adjust);
  setInterval(adjust, reconnectMs);
  adjust();
}
