export interface Load {
  /** Frames that crossed: one for all that a turn had for one peer, unless that was too much for a frame. */
  hops: number;
  messages: number;
  /** Of frames, without MQTT's own. It stays 0 in a world that does not use the wire codec. */
  bytes: number;
}

/** What was sent on each directed link, lost or not. A node's messages to itself cross no link. */
export class Traffic {
  private readonly bySender = new Map<string, Map<string, Load>>();

  count(from: string, to: string, messages: number, bytes: number): void {
    if (from === to) return;
    const links = this.bySender.get(from) ?? new Map<string, Load>();
    const load = links.get(to) ?? { hops: 0, messages: 0, bytes: 0 };
    if (load.hops === 0) this.bySender.set(from, links.set(to, load));
    load.hops++;
    load.messages += messages;
    load.bytes += bytes;
  }

  total(includes: (from: string, to: string) => boolean = () => true): Load {
    const total = { hops: 0, messages: 0, bytes: 0 };
    for (const [from, links] of this.bySender) {
      for (const [to, load] of links) {
        if (!includes(from, to)) continue;
        total.hops += load.hops;
        total.messages += load.messages;
        total.bytes += load.bytes;
      }
    }
    return total;
  }

  reset(): void {
    this.bySender.clear();
  }
}
