import type { ClientFlags } from "../cli/options.js";
import { print } from "../cli/output.js";
import { findDirectory } from "../cli/status.js";
import { Operator } from "./operator.js";
import { describe, finish, lostTo } from "./outcome.js";
import { checkJoining, checkQuorum, hasSameShape, type MoveFlags, membershipIn, planLayout } from "./plan.js";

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

  checkJoining(before, current.layout, next, next.gatewayFailures);
  checkQuorum(before.nodes, next, "gateways", "new");
  if (next.coding !== current.layout.coding) {
    checkQuorum(before.nodes, current.layout, "workers", "current");
    checkQuorum(before.nodes, next, "workers", "new");
    await operator.prepare(current, next).catch(async (error) => {
      // A worker that has heard of a competing move makes no room for this one.
      const now = membershipIn(await operator.survey(), flags.domain);
      throw now.layout.configuration >= next.configuration ? lostTo(now, "won") : error;
    });
  }
  await operator.clearJoining(current, next);
  const decided = await operator.propose(current, next);
  // A short move may be over already, and another begun.
  const winner = [decided.layout, decided.previous].find((one) => one?.configuration === next.configuration);
  if (!hasSameShape(winner ?? decided.layout, next)) throw lostTo(decided, "won");
  await print(`Decided on ${describe(next)}. The cluster finishes this by itself if you leave.\n`);
  await finish(operator, { ...decided, layout: winner ?? decided.layout, previous: current.layout });
}
