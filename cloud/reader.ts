import { type CallOptions, Calls, closed, timeoutOf } from "../shared/client/calls.js";
import { type Cluster, discover } from "../shared/client/discovery.js";
import { type Entry, entryOf } from "../shared/client/entries.js";
import { liveKeys, pages } from "../shared/client/scan.js";
import { timedOut } from "../shared/client/timeouts.js";
import { type LedgeError, quote } from "../shared/errors.js";
import { tailName } from "../shared/history/segments.js";
import { innerPrefix } from "../shared/inner-keys.js";
import { checkFilter, checkKey } from "../shared/keys.js";
import { Shape } from "../shared/layout.js";
import { secureRandom } from "../shared/net/host.js";
import { readFromCloud } from "../shared/protocol/cloud-read.js";
import type { Found } from "../shared/protocol/found.js";
import { listPage, type Page, type Selection } from "../shared/protocol/listing.js";
import { Rounds } from "../shared/protocol/rounds.js";
import type { SegmentSource } from "./history.js";

/** Reads what has been persisted, from workers alone. It may lag the site. */
export class CloudReader {
  private readonly shape: Shape;
  private readonly workers: Rounds;
  private readonly calls: Calls;

  static async connect(addresses: readonly string[], options: CallOptions): Promise<CloudReader> {
    return new CloudReader(await discover(addresses, (layout) => layout.workers, options), timeoutOf(options));
  }

  private constructor(
    private readonly cluster: Cluster,
    timeout: number,
  ) {
    const { host, layout } = cluster;
    this.shape = new Shape(layout);
    this.workers = new Rounds(this.shape.workers, host, secureRandom);
    this.calls = new Calls(timeout, () => host.wake());
    host.start({
      machine: {
        receive: (from, message) => "id" in message && this.workers.receive(from, message),
        tick: () => {
          this.workers.tick();
          this.calls.expire();
        },
        endTurn: () => {},
        linkChanged: (peer, up) => this.workers.linkChanged(peer, up),
      },
      fault: (error) => this.calls.end(error),
    });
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
    return this.calls.run<Page>(options, late, (settle) =>
      listPage(this.workers, this.shape.workerQuorum, selection, after, settle),
    );
  }

  async close(): Promise<void> {
    this.calls.end(closed());
    this.cluster.close();
  }

  private read<T>(key: string, options: CallOptions, present: (found: Found) => T | LedgeError): Promise<T> {
    const late = (): LedgeError => timedOut(this.cluster, `Reading ${quote(key)} from the cloud`);
    return this.calls.run<T>(options, late, (settle) => {
      return readFromCloud(this.shape, this.workers, key, (found) => settle(present(found)));
    });
  }
}
