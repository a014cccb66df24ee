import { LedgeError } from "../errors.js";
import { type Kernel, tableKernel } from "./kernel.js";
import { firstColumns, invertVandermonde, type Matrix, vandermonde } from "./matrix.js";
import { copy, gather, type Layout, layOut, scatter, stripesInRows } from "./stripes.js";

/** Each position is a distinct element of GF(256). */
export const positionsMax = 256;

/** A cluster keeps hearing from the same few sets of nodes. At k = d = 80 a full cache holds 1.6 MB. */
export const cachedInversesMax = 256;

/** Small values reuse working space, which costs more to allocate than to code. Large ones must not pin memory. */
const reusedScratchBytes = 8192;

/** A fragment or a helper's stripe, with the position of the node that it came from. */
export interface Piece {
  readonly position: number;
  readonly bytes: Uint8Array;
}

/**
 * The product-matrix minimum-bandwidth regenerating code. A value fills the symmetric d×d matrix
 * M = [[S, T], [Tᵗ, 0]], and position i holds ψᵢ·M, where ψᵢ = (1, i, i², …).
 * Any k fragments give the value back, and one stripe from each of any d holders rebuilds any fragment.
 *
 * Ownership: no method changes or keeps its inputs. Each result has a buffer of its own, which belongs to the caller.
 * Contents go unchecked: a damaged piece of the right length gives a wrong result, not an error.
 */
export class MbrCode {
  private readonly stripesPerValue: number;
  /** M's first k columns, [S; Tᵗ]. They are coded apart from T so that the zero corner costs nothing. */
  private readonly leftLayout: Layout;
  private readonly sLayout: Layout;
  private readonly tLayout: Layout;
  private readonly tTransposedLayout: Layout;
  private readonly rows = new Map<number, Matrix>();
  private readonly inverses = new Map<string, Matrix>();
  private readonly sourceScratch = new Uint8Array(reusedScratchBytes);
  private readonly targetScratch = new Uint8Array(reusedScratchBytes);

  constructor(
    readonly k: number,
    readonly d: number,
    private readonly kernel: Kernel = tableKernel,
  ) {
    if (!Number.isInteger(k) || !Number.isInteger(d) || k < 1 || k > d || d > positionsMax) {
      throw invalid(`No code has k = ${k} and d = ${d}.`, `Use whole numbers with 1 <= k <= d <= ${positionsMax}.`);
    }
    this.stripesPerValue = stripesInRows(d, k);
    this.leftLayout = layOut(d, [0, d], [0, k]);
    this.sLayout = layOut(d, [0, k], [0, k]);
    this.tLayout = layOut(d, [0, k], [k, d]);
    this.tTransposedLayout = layOut(d, [k, d], [0, k]);
  }

  /** The length of a helper's stripe, for a value of `size` bytes. */
  stripeBytes(size: number): number {
    if (!Number.isSafeInteger(size) || size < 0) {
      throw invalid(`A value cannot be ${size} bytes long.`, "Pass a whole number, 0 or more.");
    }
    return Math.ceil(size / this.stripesPerValue);
  }

  fragmentBytes(size: number): number {
    return this.d * this.stripeBytes(size);
  }

  /** One fragment for each position, in the same order. Keep the value's size: `decode` needs it. */
  encode(value: Uint8Array, positions: readonly number[]): Uint8Array[] {
    const { k, d, kernel } = this;
    const stripeBytes = this.stripeBytes(value.length);
    const leftBytes = k * stripeBytes;
    const rightBytes = (d - k) * stripeBytes;
    const block = atLeast(this.sourceScratch, d * leftBytes);

    gather(value, this.leftLayout, stripeBytes, block);
    const fragments = positions.map((position) => {
      const fragment = new Uint8Array(leftBytes + rightBytes);
      kernel.multiply(this.rowOf(position), block, fragment, leftBytes);
      return fragment;
    });
    if (d === k) return fragments;

    gather(value, this.tLayout, stripeBytes, block);
    fragments.forEach((fragment, index) => {
      const phi = firstColumns(this.rowOf(positions[index] as number), k);
      kernel.multiply(phi, block, fragment.subarray(leftBytes), rightBytes);
    });
    return fragments;
  }

  /** Rebuilds a value of `size` bytes from the first k fragments, which must be on distinct positions. */
  decode(fragments: readonly Piece[], size: number): Uint8Array {
    const { k, d, kernel } = this;
    const stripeBytes = this.stripeBytes(size);
    const leftBytes = k * stripeBytes;
    const rightBytes = (d - k) * stripeBytes;
    const chosen = choose(fragments, k, d * stripeBytes, "fragment");
    const inverse = this.inverseFor(chosen);
    const known = atLeast(this.sourceScratch, d * leftBytes);
    const solved = atLeast(this.targetScratch, k * Math.max(leftBytes, rightBytes));
    const value = new Uint8Array(size);

    if (d > k) {
      // The fragments' right parts are Φ·T.
      stack(chosen, leftBytes, rightBytes, known);
      kernel.multiply(firstColumns(inverse, k), known, solved, rightBytes);
      scatter(solved, this.tLayout, stripeBytes, value);
      gather(value, this.tTransposedLayout, stripeBytes, known.subarray(k * leftBytes));
    }
    // Their left parts are Φ·S + Δ·Tᵗ, so S = [Φ⁻¹ Φ⁻¹·Δ]·[left parts; Tᵗ].
    stack(chosen, 0, leftBytes, known);
    kernel.multiply(inverse, known, solved, leftBytes);
    scatter(solved, this.sLayout, stripeBytes, value);
    return value;
  }

  /** The one stripe that the holder of `fragment` contributes to the fragment of position `target`. */
  help(fragment: Uint8Array, target: number): Uint8Array {
    if (fragment.length % this.d !== 0) {
      throw invalid(
        `A fragment of ${fragment.length} bytes does not divide into ${this.d} stripes.`,
        "Pass a whole fragment, made with the same k and d.",
      );
    }
    const stripe = new Uint8Array(fragment.length / this.d);
    this.kernel.multiply(this.rowOf(target), fragment, stripe, stripe.length);
    return stripe;
  }

  /** Rebuilds the target's fragment from the first d stripes. Their positions are the helpers', and must differ. */
  regenerate(stripes: readonly Piece[]): Uint8Array {
    const stripeBytes = stripes[0]?.bytes.length ?? 0;
    const chosen = choose(stripes, this.d, stripeBytes, "helper stripe");
    const fragment = new Uint8Array(this.d * stripeBytes);
    const known = atLeast(this.sourceScratch, fragment.length);
    stack(chosen, 0, stripeBytes, known);
    this.kernel.multiply(this.inverseFor(chosen), known, fragment, stripeBytes);
    return fragment;
  }

  private rowOf(position: number): Matrix {
    let row = this.rows.get(position);
    if (row === undefined) {
      checkPosition(position);
      row = vandermonde([position], this.d);
      this.rows.set(position, row);
    }
    return row;
  }

  /** With the pieces' rows as [Φ Δ], this is [Φ⁻¹ Φ⁻¹·Δ]. For d pieces there is no Δ, and it is simply Ψ⁻¹. */
  private inverseFor(pieces: readonly Piece[]): Matrix {
    const positions = pieces.map((piece) => piece.position);
    const key = String.fromCharCode(...positions);
    let inverse = this.inverses.get(key);
    if (inverse === undefined) {
      inverse = invertVandermonde(vandermonde(positions, this.d));
      // A map keeps insertion order, so its first key is the oldest.
      if (this.inverses.size === cachedInversesMax) this.inverses.delete(this.inverses.keys().next().value as string);
      this.inverses.set(key, inverse);
    }
    return inverse;
  }
}

/** Checks the first `count` pieces, and sorts them so that every order of arrival shares one cached inverse. */
function choose(pieces: readonly Piece[], count: number, bytesEach: number, noun: string): Piece[] {
  if (pieces.length < count) {
    throw invalid(`Got ${pieces.length} of the ${count} ${noun}s needed.`, "Collect more first.");
  }
  const chosen = pieces.slice(0, count).sort((a, b) => a.position - b.position);
  let previous: number | undefined;
  for (const { position, bytes } of chosen) {
    checkPosition(position);
    if (position === previous) throw invalid(`Two ${noun}s have position ${position}.`, "Pass one for each position.");
    if (bytes.length !== bytesEach) {
      throw invalid(
        `The ${noun} of position ${position} has ${bytes.length} bytes instead of ${bytesEach}.`,
        `Pass whole ${noun}s of one value.`,
      );
    }
    previous = position;
  }
  return chosen;
}

/** Lays the same part of every piece end to end. */
function stack(pieces: readonly Piece[], from: number, count: number, block: Uint8Array): void {
  for (let row = 0; row < pieces.length; row++) copy((pieces[row] as Piece).bytes, from, block, row * count, count);
}

function atLeast(scratch: Uint8Array, bytes: number): Uint8Array {
  return bytes <= scratch.length ? scratch : new Uint8Array(bytes);
}

function checkPosition(position: number): void {
  if (!Number.isInteger(position) || position < 0 || position >= positionsMax) {
    throw invalid(`The code has no position ${position}.`, `Use a whole number from 0 to ${positionsMax - 1}.`);
  }
}

function invalid(cause: string, fix: string): LedgeError {
  return new LedgeError("INVALID_ARGUMENT", cause, fix);
}
