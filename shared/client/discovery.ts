import { LedgeError } from "../errors.js";
import type { Layout, Member } from "../layout.js";
import { Host } from "../net/host.js";
import { Link, parseAddress } from "../net/link.js";
import { aborted, type CallOptions, timeoutOf } from "./calls.js";

/** Once one node has answered, how long the others get before work starts without them. */
const stragglersMs = 300;

/** A client's links to the nodes that it works with. */
export interface Cluster {
  readonly layout: Layout;
  readonly host: Host;
  /** Why each wanted node that is out of reach is so. */
  problems(): Map<string, string>;
  close(): void;
}

/**
 * Dials the seeds, learns the layout from the first to answer, and then dials the wanted members too. A seed stays in
 * use even if its node advertises another address, since that one may not be reachable from here.
 */
export function discover(
  seeds: readonly string[],
  wanted: (layout: Layout) => Member[],
  options: CallOptions,
): Promise<Cluster> {
  const timeout = timeoutOf(options);
  for (const seed of seeds) parseAddress(seed);
  if (options.signal?.aborted) throw aborted();
  const links = new Map<string, Link>();
  const untried = new Set<string>();
  let cluster: Cluster | undefined;
  let settled = false;

  return new Promise((resolve, reject) => {
    const close = (): void => {
      cluster?.host.stop();
      for (const link of links.values()) link.stop();
    };
    const settle = (error?: LedgeError): void => {
      if (settled) return;
      settled = true;
      clearTimeout(timer);
      options.signal?.removeEventListener("abort", abort);
      if (cluster && !error) resolve(cluster);
      else {
        close();
        reject(error ?? unreachable([...links.values()]));
      }
    };
    const abort = (): void => settle(aborted());
    const tried = (url: string): void => {
      untried.delete(url);
      if (cluster && untried.size === 0) settle();
    };
    let timer = setTimeout(settle, timeout);
    options.signal?.addEventListener("abort", abort);

    const learn = (layout: Layout): Cluster => {
      const host = new Host(layout);
      const problems = (): Map<string, string> => {
        const away = wanted(layout).filter(({ id }) => !host.reaches(id));
        return new Map(away.map(({ id, url }) => [id, links.get(url)?.problem ?? "it has not answered"]));
      };
      for (const { url } of wanted(layout)) dial(url);
      clearTimeout(timer);
      timer = setTimeout(settle, stragglersMs);
      return { layout, host, problems, close };
    };

    function dial(url: string): void {
      if (links.has(url)) return;
      let node = "";
      const link = new Link(
        url,
        { kind: "hello", cluster: "", node: "" },
        {
          vet: ({ layout }) =>
            cluster && layout.cluster !== cluster.layout.cluster ? "it is in another cluster" : undefined,
          opened(pipe, welcome) {
            cluster ??= learn(welcome.layout);
            node = welcome.node;
            if (wanted(cluster.layout).some(({ id }) => id === node)) cluster.host.attach(node, pipe);
            else link.stop();
            tried(url);
          },
          received: (messages) => cluster?.host.deliver(node, messages),
          closed(pipe) {
            if (pipe) cluster?.host.detach(node, pipe);
            tried(url);
          },
        },
      );
      links.set(url, link);
      untried.add(url);
    }
    for (const seed of seeds) dial(seed);
  });
}

function unreachable(links: Link[]): LedgeError {
  const reasons = links.map((link) => `${link.url} (${link.problem})`).join(", ");
  return new LedgeError(
    "UNAVAILABLE",
    `No node answered: ${reasons}.`,
    "Check the addresses, and that the cluster is running.",
  );
}
