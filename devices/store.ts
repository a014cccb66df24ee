import { type CallOptions, Calls, closed, timeoutOf } from "../shared/client/calls.js";
import { type Cluster, discover } from "../shared/client/discovery.js";
import { Connections } from "../shared/client/domains.js";
import { type Entry, entryOf } from "../shared/client/entries.js";
import { liveKeys } from "../shared/client/scan.js";
import { timedOut, whatToCheck } from "../shared/client/timeouts.js";
import { LedgeError, quote } from "../shared/errors.js";
import { checkFilter, checkKey } from "../shared/keys.js";
import { Shape } from "../shared/layout.js";
import { valueBytesMax, writeBytesPerClientMax } from "../shared/limits.js";
import { secureRandom } from "../shared/net/host.js";
import type { Found } from "../shared/protocol/found.js";
import type { Page } from "../shared/protocol/listing.js";
import { seal, tombstone } from "../shared/sealed.js";
import { Client } from "./protocol/client.js";
import { Write } from "./protocol/writer.js";
import { RoutedStore } from "./routed-store.js";
import type { Change } from "./watch/change.js";
import { Watches } from "./watch/watches.js";

export interface ConnectOptions extends CallOptions {
  /** Addresses such as mqtt://gw1:1883. Any one is enough to find the rest. */
  readonly gateways: readonly string[];
}

export interface Written {
  readonly version: string;
}

/** A connection to a site. Calls may overlap freely, and its writes take effect in the order of their calls. */
export interface Store {
  /** Resolves once a quorum of gateways has the value on disk. */
  put(key: string, value: string | Uint8Array, options?: CallOptions): Promise<Written>;
  /** The current entry, or null if the key has no value. */
  get(key: string, options?: CallOptions): Promise<Entry | null>;
  delete(key: string, options?: CallOptions): Promise<Written>;
  /** The matching keys in byte order. The timeout applies to each page. */
  keys(filter?: string, options?: CallOptions): AsyncIterableIterator<string>;
  /** Each matching current value, then each change. The timeout applies only to getting started. */
  watch(filter: string, options?: CallOptions): AsyncIterableIterator<Change>;
  /** Resolves once every write acknowledged before this call is persisted on the workers. */
  flush(options?: CallOptions): Promise<void>;
  /** Ends watches, and rejects unfinished calls. */
  close(): Promise<void>;
}

/** `timeout` also becomes the default for the store's calls. */
export async function connect(options: ConnectOptions): Promise<Store> {
  if (!Array.isArray(options?.gateways) || options.gateways.length === 0) {
    throw new LedgeError("INVALID_ARGUMENT", "No gateway was named.", 'Pass { gateways: ["mqtt://host:1883"] }.');
  }
  const cluster = await discover(options.gateways, "gateways", options);
  const timeout = timeoutOf(options);
  const attach = (one: Cluster): Store => new ConnectedStore(one, timeout);
  if (cluster.domains.length <= 1) return attach(cluster);
  return new RoutedStore(new Connections(cluster, options.gateways, "gateways", timeout, attach));
}

function sealValue(key: string, value: string | Uint8Array): Uint8Array {
  const bytes = typeof value === "string" ? Buffer.from(value) : value;
  if (!(bytes instanceof Uint8Array)) {
    const fix = "Pass a string or a Uint8Array, such as the result of JSON.stringify.";
    throw new LedgeError("INVALID_ARGUMENT", `The value for ${quote(key)} is neither text nor bytes.`, fix);
  }
  if (bytes.length > valueBytesMax) {
    const cause = `The value for ${quote(key)} has ${bytes.length} bytes, and the limit is ${valueBytesMax}.`;
    throw new LedgeError("VALUE_TOO_LARGE", cause, "Split it across keys.");
  }
  return seal(bytes);
}

class ConnectedStore implements Store {
  private readonly client: Client;
  private readonly calls: Calls;
  private readonly watches: Watches;
  private writeBytes = 0;

  constructor(
    private readonly cluster: Cluster,
    private readonly timeout: number,
  ) {
    const { host, membership } = cluster;
    const client = new Client(new Shape(membership.layout), host, secureRandom);
    this.client = client;
    this.calls = new Calls(timeout, () => host.wake());
    this.watches = new Watches(client.shape, host, {
      list: (filter, after, options) => this.list(filter, after, options),
      read: (key, options) => this.read(key, true, options, (found) => found),
      neverStarted: (filter) => timedOut(cluster, `Starting to watch ${quote(filter)}`),
    });
    cluster.start(
      {
        move: (next) => {
          client.move(next);
          this.watches.moved(client.shape);
          return true;
        },
        receive: (from, message) => this.watches.receive(from, message) || client.receive(from, message),
        tick: () => {
          client.tick();
          this.calls.expire();
        },
        endTurn: () => client.endTurn(),
        linkChanged: (peer, up) => {
          client.linkChanged(peer, up);
          this.watches.linkChanged(peer, up);
        },
      },
      (error) => this.end(error),
    );
  }

  put(key: string, value: string | Uint8Array, options: CallOptions = {}): Promise<Written> {
    return this.write(key, () => sealValue(key, value), options);
  }

  delete(key: string, options: CallOptions = {}): Promise<Written> {
    return this.write(key, () => tombstone, options);
  }

  get(key: string, options: CallOptions = {}): Promise<Entry | null> {
    return this.read(key, true, options, (found) => entryOf(key, found));
  }

  async *keys(filter = "#", options: CallOptions = {}): AsyncIterableIterator<string> {
    checkFilter(filter);
    yield* liveKeys(
      (after) => this.list(filter, after, options),
      (key) => this.read(key, false, options, (found) => found),
    );
  }

  watch(filter: string, options: CallOptions = {}): AsyncIterableIterator<Change> {
    checkFilter(filter);
    return this.watches.start(filter, timeoutOf(options, this.timeout), options.signal);
  }

  flush(options: CallOptions = {}): Promise<void> {
    const cause = "Flushing timed out before the workers had every write. The gateways still hold them.";
    const late = (): LedgeError => new LedgeError("TIMEOUT", cause, whatToCheck(this.cluster));
    return this.calls.run<void>(options, late, (settle) => this.client.flush(settle));
  }

  async close(): Promise<void> {
    this.watches.endAll(undefined);
    this.end(closed());
  }

  private end(error: unknown): void {
    this.watches.endAll(error);
    this.calls.end(error);
    this.cluster.close();
  }

  private write(key: string, sealed: () => Uint8Array, options: CallOptions): Promise<Written> {
    let write: Write;
    const late = (): LedgeError => {
      const progress = `${write.acknowledged.length} of ${this.client.shape.gatewayQuorum} required acknowledgements`;
      const cause = `Writing ${quote(key)} timed out with ${progress}. Its outcome is unknown: it may still take effect.`;
      return new LedgeError("WRITE_OUTCOME_UNKNOWN", cause, whatToCheck(this.cluster));
    };
    return this.calls.run<Written>(options, late, (settle) => {
      checkKey(key);
      const value = sealed();
      if (this.writeBytes + value.length > writeBytesPerClientMax) {
        const cause = `This client's unfinished writes would hold over ${writeBytesPerClientMax} bytes.`;
        throw new LedgeError("LIMIT_EXCEEDED", cause, "Await some before starting more.");
      }
      this.writeBytes += value.length;
      write = new Write(key, value, () => {
        this.writeBytes -= value.length;
        settle({ version: write.tag });
      });
      this.client.writer.start(write);
      return () => {
        this.writeBytes -= value.length;
        this.client.writer.cancel(write);
      };
    });
  }

  private read<T>(
    key: string,
    withValue: boolean,
    options: CallOptions,
    present: (found: Found) => T | LedgeError,
  ): Promise<T> {
    const late = (): LedgeError => timedOut(this.cluster, `Reading ${quote(key)}`);
    return this.calls.run<T>(options, late, (settle) => {
      checkKey(key);
      return this.client.read(key, withValue, (outcome) => {
        if (outcome !== "uplink-down") return settle(present(outcome));
        const cause = `The value of ${quote(key)} is only in the cloud, and the uplink to the workers is down.`;
        settle(
          new LedgeError("UNAVAILABLE", cause, "Restore the uplink, or raise cache_bytes to keep more values on site."),
        );
      });
    });
  }

  private list(filter: string, after: string, options: CallOptions): Promise<Page> {
    const late = (): LedgeError => timedOut(this.cluster, `Listing ${quote(filter)}`);
    return this.calls.run<Page>(options, late, (settle) => this.client.list(filter, after, settle));
  }
}
