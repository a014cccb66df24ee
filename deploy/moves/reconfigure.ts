import { randomInt } from "node:crypto";
import { LedgeError } from "../../shared/errors.js";
import type { Layout } from "../../shared/layout.js";
import { hasGateway, type Membership, recodedFrom } from "../../shared/membership.js";
import type { ClientFlags } from "../cli/options.js";
import { print } from "../cli/output.js";
import { findDirectory } from "../cli/status.js";
import { Operator } from "./operator.js";
import { checkJoining, checkQuorum, hasSameShape, type MoveFlags, membershipIn, planLayout } from "./plan.js";

/** A restore must outrank any move that the lost site decided without the cloud's hearing of it, and its clock. */
const restoreConfigurationStep = 1000;
const restoreClockStep = 2 ** 30;

function idsOf({ gateways, workers }: Layout): string[] {
  return [...gateways, ...workers].map(({ id }) => id);
}

function describe({ gateways, workers, k, d }: Layout): string {
  const ids = (members: Layout["gateways"]): string => members.map(({ id }) => id).join(", ");
  return `gateways ${ids(gateways)} and workers ${ids(workers)} (k = ${k}, d = ${d})`;
}

async function finish(operator: Operator, moving: Membership): Promise<void> {
  await operator.follow(moving);
  const stillUsed = (await operator.survey()).domains.flatMap(({ layout, previous }) =>
    [layout, previous ?? layout].flatMap(idsOf),
  );
  const free = (moving.previous ? idsOf(moving.previous) : []).filter((id) => !stillUsed.includes(id));
  await print(
    `Now on ${describe(moving.layout)}.${free.length > 0 ? ` You may switch off ${free.join(", ")}.` : ""}\n`,
  );
}

function lostTo({ layout }: Membership, what: string): LedgeError {
  return new LedgeError(
    "UNAVAILABLE",
    `Another change ${what}, to ${describe(layout)}. Yours was not applied.`,
    "Once `ledge status` shows that it is over, try again.",
  );
}

export async function reconfigure(flags: ClientFlags & MoveFlags): Promise<void> {
  const directory = await findDirectory(flags);
  const operator = new Operator(directory, flags.domain, flags.timeout);
  const before = await operator.survey();
  const current = membershipIn(before, flags.domain);
  const next = planLayout(current.layout, flags, directory);
  const isSame = hasSameShape(next, current.layout);
  if (current.previous && !isSame) throw lostTo(current, "is under way");
  if (!current.previous) checkQuorum(before.nodes, current.layout, "gateways", "current");
  if (isSame) return finish(operator, current);

  checkJoining(before, current.layout, next);
  checkQuorum(before.nodes, next, "gateways", "new");
  if (next.coding !== current.layout.coding) {
    checkQuorum(before.nodes, current.layout, "workers", "current");
    checkQuorum(before.nodes, next, "workers", "new");
    await operator.prepare(current, next);
  }
  const decided = await operator.propose(current, next);
  // A short move may be over already, and another begun.
  const winner = [decided.layout, decided.previous].find((one) => one?.configuration === next.configuration);
  if (!hasSameShape(winner ?? decided.layout, next)) throw lostTo(decided, "won");
  await print(`Decided on ${describe(next)}. The cluster finishes this by itself if you leave.\n`);
  await finish(operator, { ...decided, layout: winner ?? decided.layout, previous: current.layout });
}

/** Starts a lost site again on new gateways. The workers take the operator's word, since the old gateways cannot vote. */
export async function restore(
  flags: ClientFlags & MoveFlags & { gateways: string[]; acceptLoss?: boolean },
): Promise<void> {
  const directory = await findDirectory(flags);
  const operator = new Operator(directory, flags.domain, flags.timeout);
  const before = await operator.survey();
  const current = membershipIn(before, flags.domain);
  const next = planLayout(current.layout, flags, directory);
  const urls = before.nodes.map(({ url }) => url);
  if (current.fromCloud && hasSameShape(next, current.layout)) {
    await operator.impose(current, urls);
    return finish(operator, current);
  }
  const old = next.gateways.find(({ id }) => hasGateway(current.layout, id) || hasGateway(current.previous, id));
  if (old)
    throw new LedgeError(
      "INVALID_ARGUMENT",
      `${old.id} is one of the old gateways.`,
      "Prepare new ones with `ledge add`.",
    );
  checkJoining(before, current.layout, next);
  checkQuorum(before.nodes, current.layout, "workers", "current");
  const alive = current.layout.gateways.filter(({ id }) => before.nodes.find((node) => node.id === id)?.serving);
  if (alive.length >= current.layout.gateways.length - current.layout.gatewayFailures && !flags.acceptLoss) {
    const fix = "`ledge reconfigure` loses nothing. To drop their unflushed writes all the same, add --accept-loss.";
    throw new LedgeError("BAD_INPUT", "A quorum of the old gateways is still serving.", fix);
  }

  const clocks = before.nodes.flatMap((node) => (node.up ? node.seats.map(({ knownClock }) => knownClock) : []));
  const configuration = current.layout.configuration + restoreConfigurationStep + randomInt(restoreConfigurationStep);
  const restored: Membership = {
    layout: { ...next, configuration },
    previous: recodedFrom(current) ?? current.layout,
    fromCloud: true,
    clock: Math.max(current.clock, ...clocks) + restoreClockStep,
  };
  await operator.impose(restored, urls);
  await print("The old gateways are fenced off. Writes that they had not flushed to the workers are gone.\n");
  await finish(operator, restored);
}
