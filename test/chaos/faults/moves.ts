import { setTimeout as pause } from "node:timers/promises";
import { startLedge } from "../../support/cli.js";
import { surveyOf } from "../../support/operator.js";
import { until } from "../../support/wait.js";

const moveSecondsMax = 90;
/** What other faults may rightly make the command say. */
const refusal = /is not running|is not ready|Too few of|could not make room|Another change/;

function drawFlags({ layers }, dice) {
  const moved = dice.pick([["gateways"], ["workers"], ["gateways", "workers"]]);
  return moved.flatMap((name) => [`--${name}`, dice.some(layers[name].ids, layers[name].size).join(",")]);
}

/** Draws new members from the old ones and the spares. Sometimes the command dies, and the cluster must finish. */
export async function reconfigure(run, dice) {
  const { cluster } = run.site;
  while (run.active) {
    const flags = drawFlags(run.site, dice);
    const command = startLedge(["reconfigure", ...flags, "--timeout", moveSecondsMax, "--dir", cluster.dir]);
    if (dice.chance(0.3)) command.child.stdout.once("data", () => command.child.kill("SIGKILL"));
    const { code, stdout, stderr } = await command.finished;
    run.note(`ledge reconfigure ${flags.join(" ")}: ${stdout}${stderr}`.trim());
    if (code && !refusal.test(stderr)) throw new Error(stderr);
    if (stdout.includes("Decided on")) {
      run.tally.add("repairs", "move decided");
      const isOver = async () => (await surveyOf(cluster)).domains.every(({ previous }) => !previous);
      if (code === null) await until("the move ends without its command", isOver, moveSecondsMax * 1000);
      return;
    }
    await pause(dice.between(200, 1000));
  }
}
