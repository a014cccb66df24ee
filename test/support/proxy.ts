import { once } from "node:events";
import { connect, createServer } from "node:net";

/** A loopback TCP relay for the connections that one node makes to another. */
export class Link {
  /** Faults may overlap, so each adds its share and later takes it back. */
  cuts = 0;
  delayMs = 0;
  /** Carried so far, both ways. */
  bytes = 0;
  sockets = new Set();

  static async open(from, to, targetPort) {
    const link = Object.assign(new Link(), { from, to });
    link.server = createServer({ noDelay: true }, (near) => {
      const far = connect({ host: "127.0.0.1", port: targetPort, noDelay: true });
      link.carry(near, far);
      link.carry(far, near);
    });
    await once(link.server.listen(0, "127.0.0.1"), "listening");
    link.port = link.server.address().port;
    return link;
  }

  /** Like TCP over a bad network, it holds bytes back but never drops or reorders them. */
  carry(source, sink) {
    const queue = [];
    const drain = () => {
      while (queue.length > 0 && this.cuts === 0 && queue[0].due <= performance.now()) queue.shift().deliver();
      if (queue.length > 0) setTimeout(drain, 5);
    };
    const enqueue = (deliver) => {
      if (queue.push({ due: performance.now() + this.delayMs, deliver }) === 1) drain();
    };
    this.sockets.add(source);
    source.on("data", (chunk) => {
      this.bytes += chunk.length;
      enqueue(() => sink.write(chunk));
    });
    source.on("error", () => {});
    source.on("close", () => {
      this.sockets.delete(source);
      enqueue(() => sink.destroySoon());
    });
  }

  reset() {
    for (const socket of this.sockets) socket.destroy();
  }

  close() {
    this.server.close();
    this.reset();
  }
}
