import { setTimeout as pause } from "node:timers/promises";
import { layoutOf } from "../../dist/deploy/config/schema.js";
import { survey } from "../../dist/deploy/survey.js";

const recoveryMs = 45_000;
const pollMs = 150;

/** Waits until a node serves, and does what it asks of an operator on the way. */
export async function recover({ site, note, tally }, id) {
  const deadline = performance.now() + recoveryMs;
  for (;;) {
    const status = await site.status(id);
    if (status?.serving && !status.scrubbing) return status;
    if (!site.running.has(id)) throw new Error(`${id} is not running.`);
    if (performance.now() > deadline) throw new Error(`${id} did not recover: ${JSON.stringify(status)}`);
    if (status?.problem?.includes(`\`ledge replace ${id}\``)) {
      const { code, stdout, stderr } = await site.command(id, "replace", id);
      note(`ledge replace ${id}: ${stdout}${stderr}`.trim());
      if (code === 0) tally.add("repairs", "gateway replaced");
      await pause(1500);
    }
    await pause(pollMs);
  }
}

export function recoverAll(run, ids = run.site.cluster.ids) {
  return Promise.all(ids.map((id) => recover(run, id)));
}

/** `ledge scrub` would wait for every node, and another fault may be holding one of them. */
export async function scrub(run, id) {
  const layout = layoutOf(run.site.config);
  const only = (members) => members.filter((member) => member.id === id);
  const alone = { ...layout, gateways: only(layout.gateways), workers: only(layout.workers) };
  for (;;) {
    await recover(run, id);
    const { nodes } = await survey(alone, 3000, { scrub: true });
    if (nodes[0].up) return recover(run, id);
  }
}
