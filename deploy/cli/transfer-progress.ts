const redrawMsMin = 100;
const eraseLine = "\r\x1b[K";

function mebibytes(bytes: number): string {
  return `${(bytes / 2 ** 20).toFixed(1)} MiB`;
}

/** Keeps one line up to date on a terminal while the transfer runs, and writes nothing anywhere else. */
export async function withProgress<T>(
  verb: string,
  totalBytes: number | undefined,
  transfer: (onProgress: (bytes: number) => void) => Promise<T>,
): Promise<T> {
  const { stderr } = process;
  if (!stderr.isTTY) return transfer(() => {});
  let drawnAt = Number.NEGATIVE_INFINITY;
  const draw = (bytes: number): void => {
    if (performance.now() - drawnAt < redrawMsMin) return;
    drawnAt = performance.now();
    const share = totalBytes ? ` of ${mebibytes(totalBytes)} (${Math.floor((100 * bytes) / totalBytes)}%)` : "";
    stderr.write(`${eraseLine}${verb} ${mebibytes(bytes)}${share}`);
  };
  draw(0);
  return transfer(draw).finally(() => stderr.write(eraseLine));
}
