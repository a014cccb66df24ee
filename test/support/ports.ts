import { randomInt } from "node:crypto";
import { createServer } from "node:net";

const blockSize = 400;
/** Below the range that the kernel hands to outgoing connections. */
const firstBase = 10_000;
const blocks = 55;

function listenOn(port) {
  return new Promise((resolve) => {
    const server = createServer();
    server.once("error", () => resolve(undefined));
    server.listen(port, "127.0.0.1", () => resolve(server.unref()));
  });
}

/** Reserves a cluster's worth of ports against other test processes, by holding the block's last one. */
export async function reservePorts() {
  for (;;) {
    const base = firstBase + randomInt(blocks) * blockSize;
    const lock = await listenOn(base + blockSize - 1);
    if (lock) return { base, release: () => lock.close() };
  }
}
