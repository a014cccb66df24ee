import { type CallOptions, Calls, closed, timeoutOf } from "../shared/client/calls.js";
import { type Cluster, discover } from "../shared/client/discovery.js";
import { type Entry, entryOf } from "../shared/client/entries.js";
import { liveKeys, pages } from "../shared/client/scan.js";
import { timedOut } from "../shared/client/timeouts.js";
import { type LedgeError, quote } from "../shared/errors.js";
import { tailName } from "../shared/history/segments.js";
import { innerPrefix } from "../shared/inner-keys.js";
import { checkFilter, checkKey } from "../shared/keys.js";
import { secureRandom } from "../shared/net/host.js";
import type { Found } from "../shared/protocol/found.js";
import type { Page, Selection } from "../shared/protocol/listing.js";
import type { SegmentSource } from "./history.js";
import { CloudClient } from "./protocol/client.js";

/** Reads what has been persisted, from workers alone. It may lag the site. */
export class CloudReader {
  private readonly client: CloudClient;
  private readonly calls: Calls;

  static async connect(addresses: readonly string[], options: CallOptions): Promise<CloudReader> {
    return new CloudReader(await discover(addresses, "workers", options), timeoutOf(options));
  }

  private constructor(
    private readonly cluster: Cluster,
    timeout: number,
  ) {
    const { host, membership } = cluster;
    const client = new CloudClient(membership, host, secureRandom);
    this.client = client;
    this.calls = new Calls(timeout, () => host.wake());
    cluster.start(
      {
        move: (next) => client.move(next),
        receive: (from, message) => client.receive(from, message),
        tick: () => {
          client.tick();
          this.calls.expire();
        },
        endTurn: () => {},
        linkChanged: (peer, up) => client.linkChanged(peer, up),
      },
      (error) => this.calls.end(error),
    );
  }

  async get(key: string, options: CallOptions = {}): Promise<Entry | null> {
    checkKey(key);
    return this.read(key, options, (found) => entryOf(key, found));
  }

  async *keys(filter = "#", options: CallOptions = {}): AsyncIterableIterator<string> {
    checkFilter(filter);
    yield* liveKeys(
      (after) => this.list(filter, after, options),
      (key) => this.read(key, options, ({ tag, size }) => ({ tag, size, value: null })),
    );
  }

  segmentsOf(key: string, options: CallOptions): SegmentSource {
    checkKey(key);
    return {
      list: (tailsOnly) => {
        const prefix = tailsOnly ? tailName(key, "") : innerPrefix("history", key);
        return pages((after) => this.list({ prefix }, after, options));
      },
      read: (name) => this.read(name, options, (found) => found),
    };
  }

  list(selection: Selection, after: string, options: CallOptions): Promise<Page> {
    const late = (): LedgeError => timedOut(this.cluster, "Listing keys in the cloud");
    return this.calls.run<Page>(options, late, (settle) => this.client.list(selection, after, settle));
  }

  async close(): Promise<void> {
    this.calls.end(closed());
    this.cluster.close();
  }

  private read<T>(key: string, options: CallOptions, present: (found: Found) => T | LedgeError): Promise<T> {
    const late = (): LedgeError => timedOut(this.cluster, `Reading ${quote(key)} from the cloud`);
    return this.calls.run<T>(options, late, (settle) => {
      return this.client.read(key, (found) => settle(present(found)));
    });
  }
}
