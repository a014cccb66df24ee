import { launch } from "../../support/cli.js";
import { until } from "../../support/wait.js";

const address = (port) => ["-h", "127.0.0.1", "-p", port];

export function mosquittoPub(port, args, input = "") {
  const running = launch("mosquitto_pub", [...address(port), ...args]);
  running.child.stdin.end(input);
  return running.finished;
}

/** Returns once it has subscribed. `lines` gives each message in `format`, after the `count` that end the program. */
export async function mosquittoSub(port, args, { format, count, cleanups }) {
  const marker = "message: ";
  // Only the debug output tells of the SUBACK, and into a pipe it is not flushed without stdbuf.
  const flags = ["-d", "-C", count, "-F", marker + format];
  const running = launch("stdbuf", ["-oL", "mosquitto_sub", ...address(port), ...flags, ...args]);
  cleanups.push(() => running.child.kill("SIGKILL"));
  await until("mosquitto_sub has subscribed", () => {
    if (running.code) throw new Error(`mosquitto_sub failed: ${running.stderr}`);
    return running.stdout.includes("Subscribed (mid");
  });
  return {
    async lines() {
      await until(`mosquitto_sub has ${count} messages`, () => running.code !== undefined);
      const printed = running.stdout.split("\n").filter((line) => line.startsWith(marker));
      return printed.map((line) => line.slice(marker.length));
    },
  };
}
