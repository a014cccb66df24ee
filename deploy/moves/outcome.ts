import { LedgeError } from "../../shared/errors.js";
import type { Layout } from "../../shared/layout.js";
import type { Membership } from "../../shared/membership.js";
import { print } from "../cli/output.js";
import type { Survey } from "../survey.js";
import type { Operator } from "./operator.js";
import { membershipIn } from "./plan.js";

function idsOf({ gateways, workers }: Layout): string[] {
  return [...gateways, ...workers].map(({ id }) => id);
}

export function describe({ gateways, workers, k, d }: Layout): string {
  const ids = (members: Layout["gateways"]): string => members.map(({ id }) => id).join(", ");
  return `gateways ${ids(gateways)} and workers ${ids(workers)} (k = ${k}, d = ${d})`;
}

export async function finish(operator: Operator, moving: Membership): Promise<void> {
  await operator.follow(moving);
  const now = await operator.survey();
  checkNotOutranked(now, moving);
  const stillUsed = now.domains.flatMap(({ layout, previous }) => [layout, previous ?? layout].flatMap(idsOf));
  const free = (moving.previous ? idsOf(moving.previous) : []).filter((id) => !stillUsed.includes(id));
  await print(
    `Now on ${describe(moving.layout)}.${free.length > 0 ? ` You may switch off ${free.join(", ")}.` : ""}\n`,
  );
}

export function lostTo({ layout }: Membership, what: string): LedgeError {
  return new LedgeError(
    "UNAVAILABLE",
    `Another change ${what}, to ${describe(layout)}. Yours was not applied.`,
    "Once `ledge status` shows that it is over, try again.",
  );
}

/** Only a restore can take over from a move that has begun. */
export function checkNotOutranked(now: Survey, { layout }: Membership): void {
  const newest = membershipIn(now, layout.domain);
  if (newest.layout.restoredAt > layout.restoredAt) throw lostTo(newest, "won");
}
