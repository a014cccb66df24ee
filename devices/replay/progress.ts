import type { Writable } from "node:stream";
import { counted } from "./problems.js";

export type Terminal = Writable & { isTTY?: boolean };

const redrawMillisecondsMin = 100;
const eraseLine = "\r\x1b[K";

/** One line that redraws itself on a terminal, and writes nothing anywhere else. */
export class Progress {
  private drawnAt: number | undefined;

  constructor(private readonly output: Terminal) {}

  show(verb: string, rows: number, total?: number): void {
    if (!this.output.isTTY) return;
    const now = performance.now();
    if (this.drawnAt !== undefined && now - this.drawnAt < redrawMillisecondsMin) return;
    this.drawnAt = now;
    const share = total ? ` of ${total.toLocaleString("en-US")} (${Math.floor((100 * rows) / total)}%)` : "";
    this.output.write(`${eraseLine}${verb} ${counted(rows, "row")}${share}`);
  }

  clear(): void {
    if (this.drawnAt !== undefined) this.output.write(eraseLine);
    this.drawnAt = undefined;
  }
}
