import { clockKey } from "../../shared/inner-keys.js";
import { noDoubt } from "../../shared/store/doubts.js";
import { noTag } from "../../shared/tags.js";
import type { World } from "./world/world.js";

/** Ways to break the protocol from outside, with no help from its code. The checks must catch each. */
export const sabotages = {
  "small-gateway-quorum"({ shape }) {
    Object.assign(shape, { gatewayQuorum: Math.max(1, shape.gatewayQuorum - 1) });
  },
  "small-worker-quorum"({ shape }) {
    Object.assign(shape, { workerQuorum: Math.max(1, shape.workerQuorum - 1) });
  },
  "skipped-put-tag"({ links }) {
    links.interceptors.add((from, to, message) => {
      if (message.kind === "put-tag") links.inject(to, from, [{ kind: "done", id: message.id }]);
      return message.kind === "put-tag";
    });
  },
  "gateway-acknowledges-early"({ gateways }) {
    for (const host of gateways) host.sendsBeforeCommit = true;
  },
  "worker-acknowledges-early"({ workers }) {
    for (const host of workers) host.sendsBeforeCommit = true;
  },
  "ignored-guards"({ links }) {
    links.interceptors.add((from, to, message) => {
      if (message.kind === "clock") links.inject(from, to, [{ ...message, superseded: [] }]);
      return message.kind === "clock";
    });
  },
  "hasty-flush"({ links }) {
    links.interceptors.add((from, to, message) => {
      if (message.kind === "flush") links.inject(to, from, [{ kind: "done", id: message.id }]);
      return message.kind === "flush";
    });
  },
  "no-catch-up"({ links }) {
    links.interceptors.add((_from, _to, message) => message.kind === "ask-changes");
  },
  "no-silence"(world) {
    world.doubtAfterWipe = noDoubt;
  },
  "no-confirmation"({ links }) {
    links.interceptors.add((from, to, message) => {
      if (message.kind === "incarnation") links.inject(from, to, [{ ...message, incarnation: 1 }]);
      return message.kind === "incarnation";
    });
  },
  "forgotten-votes"({ links }) {
    links.interceptors.add((from, to, message) => {
      if (message.kind === "voted") links.inject(from, to, [{ ...message, promised: "", accepted: "" }]);
      return message.kind === "voted";
    });
  },
  "lost-relays"({ links }) {
    links.interceptors.add((from, to, message) => {
      if (message.kind !== "relay") return false;
      links.inject(to, from, [{ kind: "relayed", stream: message.stream, next: message.seq + 1 }]);
      return true;
    });
  },
  "no-sealing"(world) {
    world.ignoresStages = true;
  },
  "early-end"(world) {
    world.links.interceptors.add((from, to, message) => {
      if (message.kind !== "moving") return false;
      world.links.inject(from, to, [{ kind: "membership", membership: { ...world.latest, previous: null } }]);
      return true;
    });
  },
  "skipped-recoding"({ links }) {
    links.interceptors.add((from, to, message) => {
      if (message.kind !== "moving" || !message.recoding) return false;
      links.inject(from, to, [{ ...message, recoding: { ...message.recoding, done: true } }]);
      return true;
    });
  },
  "no-consensus"({ links }) {
    links.interceptors.add((from, to, message) => {
      if (message.kind !== "ballot" || message.key !== clockKey) return false;
      const { id, ballot } = message;
      links.inject(to, from, [
        { kind: "voted", id, promised: ballot, accepted: noTag, value: new Uint8Array(0), incarnation: 1 },
      ]);
      return true;
    });
  },
} satisfies Record<string, (world: World) => void>;

export type SabotageName = keyof typeof sabotages;
