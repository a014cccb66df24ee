import { randomUUID } from "node:crypto";
import { connect as connectTcp } from "node:net";
import { generate } from "mqtt-packet";
import { LedgeError, messageOf, quote } from "../errors.js";
import { frameOf, noStage, readFrame } from "../wire/frames.js";
import type { Message, Of } from "../wire/messages.js";
import { FrameReader, linkIdPrefix, writeFrame } from "./link-packets.js";
import { beatMs, Pipe } from "./pipe.js";

const redialMsMin = 50;
const redialMsMax = 500;
const silentBeatsMax = 5;
const defaultPort = 1883;

export interface LinkListener {
  /** Returns why this node is not the one wanted, or undefined to open the link. */
  vet(welcome: Of<"welcome">): string | undefined;
  opened(pipe: Pipe, welcome: Of<"welcome">): void;
  received(message: Message, stage: number): void;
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
    private readonly hello: () => Of<"hello">,
    private readonly listener: LinkListener,
  ) {
    this.address = parseAddress(url);
    this.dial();
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.redial);
    this.hangUp?.();
  }

  private dial(): void {
    const socket = connectTcp({ ...this.address, noDelay: true });
    let reason = "the connection closed";
    let open = false;
    const destroy = (why: string): void => {
      if (!socket.destroyed) reason = why;
      socket.destroy();
    };
    const pipe = new Pipe(
      {
        publish: (frame) => socket.writable && writeFrame(socket, frame),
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

    const reader = new FrameReader((frame) => {
      if (frame.length === 0 || socket.destroyed || this.stopped) return;
      const { stage, messages } = readFrame(frame);
      if (!open) greet(messages.shift());
      for (const message of messages) this.listener.received(message, stage);
    });
    socket.write(generate({ cmd: "connect", clientId: linkIdPrefix + randomUUID(), keepalive: 0, clean: true }));
    writeFrame(socket, frameOf(noStage, this.hello()));
    socket.on("data", (chunk) => {
      try {
        reader.read(chunk);
      } catch (error) {
        destroy(messageOf(error));
      }
    });
    socket.on("error", (error: NodeJS.ErrnoException) => {
      reason = error.message || error.code || reason;
    });
    socket.once("close", () => {
      clearInterval(beats);
      this.problem = reason;
      this.listener.closed(open ? pipe : undefined, reason);
      if (this.stopped) return;
      this.redial = setTimeout(() => this.dial(), this.redialMs);
      this.redialMs = Math.min(this.redialMs * 2, redialMsMax);
    });
    this.hangUp = () => socket.destroy();
  }
}
