/** Lists, row after row, which of a value's stripes sits in each cell of a block of the message matrix M. */
export type Layout = readonly number[];

/** Up to here, a loop is faster than making the view that `set` needs. */
const loopCopyBytesMax = 64;

/**
 * The value fills the upper triangle of M's first k rows, row after row, and symmetry gives the rest.
 * Stored fragments depend on this order. The block must avoid M's zero corner.
 */
export function layOut(d: number, rows: [from: number, to: number], columns: [from: number, to: number]): Layout {
  const layout: number[] = [];
  for (let row = rows[0]; row < rows[1]; row++) {
    for (let column = columns[0]; column < columns[1]; column++) {
      const upperRow = Math.min(row, column);
      layout.push(stripesInRows(d, upperRow) + Math.abs(row - column));
    }
  }
  return layout;
}

/** How many distinct stripes the first `rows` rows of M hold. */
export function stripesInRows(d: number, rows: number): number {
  return rows * d - (rows * (rows - 1)) / 2;
}

/** Copies a value's stripes into a block, with zeros for whatever lies past the value's end. */
export function gather(value: Uint8Array, layout: Layout, stripeBytes: number, block: Uint8Array): void {
  block.fill(0, 0, layout.length * stripeBytes);
  for (let cell = 0; cell < layout.length; cell++) {
    const from = (layout[cell] as number) * stripeBytes;
    copy(value, from, block, cell * stripeBytes, Math.min(stripeBytes, value.length - from));
  }
}

/** The reverse of `gather`; the padding is dropped. */
export function scatter(block: Uint8Array, layout: Layout, stripeBytes: number, value: Uint8Array): void {
  for (let cell = 0; cell < layout.length; cell++) {
    const to = (layout[cell] as number) * stripeBytes;
    copy(block, cell * stripeBytes, value, to, Math.min(stripeBytes, value.length - to));
  }
}

/** A negative count copies nothing. */
export function copy(source: Uint8Array, from: number, target: Uint8Array, to: number, count: number): void {
  if (count === source.length && from === 0) target.set(source, to);
  else if (count > loopCopyBytesMax) target.set(source.subarray(from, from + count), to);
  else for (let offset = 0; offset < count; offset++) target[to + offset] = source[from + offset] as number;
}
