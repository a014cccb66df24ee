import { randomUUID } from "node:crypto";
import { connect as connectTcp } from "node:net";
import { MqttClient } from "mqtt";
import { LedgeError, messageOf, quote } from "../errors.js";
import { frameOf, noScope, readFrame } from "../wire/frames.js";
import type { Message, Of } from "../wire/messages.js";
import { beatMs, linkIdPrefix, linkTopic, Pipe } from "./pipe.js";

const redialMsMin = 50;
const redialMsMax = 500;
const silentBeatsMax = 5;
const defaultPort = 1883;

export interface LinkListener {
  /** Returns why this node is not the one wanted, or undefined to open the link. */
  vet(welcome: Of<"welcome">): string | undefined;
  opened(pipe: Pipe, welcome: Of<"welcome">): void;
  received(messages: Message[]): void;
  /** `pipe` is undefined if the attempt never opened. */
  closed(pipe: Pipe | undefined, reason: string): void;
}

export function parseAddress(url: string): { host: string; port: number } {
  const parsed = typeof url === "string" && URL.canParse(url) ? new URL(url) : undefined;
  if (parsed?.protocol !== "mqtt:" || parsed.hostname === "") {
    throw new LedgeError(
      "INVALID_ARGUMENT",
      `${quote(String(url))} is not a node's address.`,
      "Write it as mqtt://host:1883.",
    );
  }
  return { host: parsed.hostname.replace(/^\[|\]$/g, ""), port: Number(parsed.port || defaultPort) };
}

/** An MQTT connection to one node's broker, dialled again whenever it breaks. */
export class Link {
  private readonly address: { host: string; port: number };
  private hangUp: (() => void) | undefined;
  private redial: NodeJS.Timeout | undefined;
  private redialMs = redialMsMin;
  private stopped = false;
  /** Why the last attempt ended. */
  problem = "it has not answered";

  constructor(
    readonly url: string,
    private readonly hello: Of<"hello">,
    private readonly listener: LinkListener,
  ) {
    this.address = parseAddress(url);
    this.dial();
  }

  /** What was already published still goes out. */
  stop(): void {
    this.stopped = true;
    clearTimeout(this.redial);
    this.hangUp?.();
  }

  private dial(): void {
    const socket = connectTcp({ ...this.address, noDelay: true });
    const options = { clientId: linkIdPrefix + randomUUID(), keepalive: 0, reconnectPeriod: 0, writeCache: false };
    const client = new MqttClient(() => socket, { ...options, log: () => {} });
    let reason = "the connection closed";
    let open = false;
    const destroy = (why: string): void => {
      if (!socket.destroyed) reason = why;
      socket.destroy();
    };
    const pipe = new Pipe(
      {
        publish: (frame) => client.connected && client.publish(linkTopic, frame),
        unsentBytes: () => socket.writableLength,
        receivedBytes: () => socket.bytesRead,
        destroy,
      },
      silentBeatsMax,
    );
    const beats = setInterval(() => pipe.beat(), beatMs).unref();

    const greet = (first: Message | undefined): void => {
      if (first?.kind !== "welcome")
        throw new Error(first?.kind === "refused" ? first.reason : "it is not a Ledge node");
      const objection = this.listener.vet(first);
      if (objection) throw new Error(objection);
      open = true;
      this.redialMs = redialMsMin;
      this.listener.opened(pipe, first);
    };

    client.on("connect", () => client.publish(linkTopic, frameOf(noScope, this.hello)));
    client.on("message", (_topic, frame) => {
      if (frame.length === 0 || socket.destroyed || this.stopped) return;
      let messages: Message[];
      try {
        messages = readFrame(frame).messages;
        if (!open) greet(messages.shift());
      } catch (error) {
        destroy(messageOf(error));
        return;
      }
      this.listener.received(messages);
    });
    client.on("error", (error) => {
      reason = error.message || (error as NodeJS.ErrnoException).code || reason;
      socket.destroy();
    });
    socket.once("close", () => {
      clearInterval(beats);
      client.end(true);
      this.problem = reason;
      this.listener.closed(open ? pipe : undefined, reason);
      if (this.stopped) return;
      this.redial = setTimeout(() => this.dial(), this.redialMs);
      this.redialMs = Math.min(this.redialMs * 2, redialMsMax);
    });
    this.hangUp = () => {
      // mqtt.js uncorks its last publish on the next tick.
      if (open) setImmediate(() => socket.destroy());
      else socket.destroy();
    };
  }
}
