export const sum = (values) => values.reduce((total, value) => total + value, 0);

export function percentile(values, fraction) {
  return Float64Array.from(values).sort()[Math.ceil(values.length * fraction) - 1];
}

export function spread(values) {
  const sorted = Float64Array.from(values).sort();
  const middle = (sorted.length - 1) / 2;
  return { median: (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2, min: sorted[0], max: sorted.at(-1) };
}

/** Systems take turns, so their repetitions do not pair up. The spread is that of every possible pairing. */
export function ratio(ours, theirs) {
  return { median: ours.median / theirs.median, min: ours.min / theirs.max, max: ours.max / theirs.min };
}
