import { products } from "./field.js";
import type { Matrix } from "./matrix.js";

/** All of the code's bulk arithmetic. Any kernel must match `tableKernel` byte for byte. */
export interface Kernel {
  /**
   * Multiplies `matrix` by the `matrix.columns` stripes at the start of `source`, and overwrites the `matrix.rows`
   * stripes at the start of `target`. Stripes lie end to end, because for a small value a view of each would cost more
   * than the arithmetic.
   *
   * The caller ensures that both arrays are long enough and do not overlap; `stripeBytes` may be 0.
   * The kernel changes nothing else and keeps neither array.
   */
  multiply(matrix: Matrix, source: Uint8Array, target: Uint8Array, stripeBytes: number): void;
}

export const tableKernel: Kernel = {
  multiply({ rows, columns, cells }: Matrix, source: Uint8Array, target: Uint8Array, stripeBytes: number): void {
    const table = products;
    target.fill(0, 0, rows * stripeBytes);
    for (let row = 0; row < rows; row++) {
      const end = (row + 1) * stripeBytes;
      for (let column = 0; column < columns; column++) {
        const multiples = (cells[row * columns + column] as number) << 8;
        for (let to = row * stripeBytes, from = column * stripeBytes; to < end; to++, from++) {
          target[to] = (target[to] as number) ^ (table[multiples | (source[from] as number)] as number);
        }
      }
    }
  },
};
