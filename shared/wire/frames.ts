import { LedgeError } from "../errors.js";
import { ByteReader, ByteWriter, Malformed } from "./bytes.js";
import { type Message, message } from "./messages.js";

/** A frame is the payload of one MQTT publish: the format version, its sender's stage, then messages up to its end. */
const wireFormat = 1;

/** The stage of a link's first frames, sent before the two ends know of each other. */
export const noStage = 0;

/** A frame is closed at this size, so that one more message of any size still fits in a packet. */
const frameBytesTarget = 256 * 1024;

/** Gathers all that one turn of the event loop has for one peer. */
export class FrameBuilder {
  private readonly out = new ByteWriter();
  private stage = noStage;
  private closed: Buffer[] = [];

  get bytes(): number {
    return this.closed.reduce((sum, frame) => sum + frame.length, this.out.length);
  }

  add(stage: number, next: Message): void {
    if (stage !== this.stage && this.out.length > 0) this.closed.push(this.out.take());
    this.stage = stage;
    if (this.out.length === 0) {
      this.out.uint(wireFormat);
      this.out.uint(stage);
    }
    message.write(this.out, next);
    if (this.out.length >= frameBytesTarget) this.closed.push(this.out.take());
  }

  take(): Buffer[] {
    const frames = this.closed;
    this.closed = [];
    if (this.out.length > 0) frames.push(this.out.take());
    return frames;
  }
}

export function frameOf(stage: number, only: Message): Buffer {
  const builder = new FrameBuilder();
  builder.add(stage, only);
  return builder.take()[0] as Buffer;
}

/** Throws Malformed or a LedgeError, and then none of the frame counts. Byte fields are views of the input. */
export function readFrame(frame: Uint8Array): { stage: number; messages: Message[] } {
  const input = new ByteReader(frame);
  const format = input.uint();
  if (format !== wireFormat) {
    const cause = `The peer speaks wire format ${format}, and this Ledge speaks ${wireFormat}.`;
    throw new LedgeError("NEWER_FORMAT", cause, "Upgrade the older of the two.");
  }
  const stage = input.uint();
  const messages: Message[] = [];
  while (input.remaining > 0) {
    // Millions of one-byte messages would otherwise fit in a packet, and take far more memory than it did.
    if (frame.length - input.remaining > frameBytesTarget) throw new Malformed("it holds too many messages");
    messages.push(message.read(input));
  }
  return { stage, messages };
}
