/** Makes the last read of one key repeat an overwritten value, to show that the checks notice. */
export function plantStaleRead({ operations }) {
  const read = operations.findLast(({ kind, key, end }) => kind === "read" && key.startsWith("hot/") && end);
  const old = operations.find(({ kind, key, version }) => kind === "write" && key === read.key && version);
  Object.assign(read, { value: old.value, version: old.version });
}
