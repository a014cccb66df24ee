import type { World } from "./world/world.js";

/** Looks at the field itself, since a Buffer has turned into JSON by the time that a replacer is given it. */
function abridge(this: Record<string, unknown>, field: string, json: unknown): unknown {
  const value = this[field];
  return value instanceof Uint8Array ? `${value.length} bytes` : json;
}

/** Prints each message as it leaves its sender, with the hosts that are down at that moment. */
export function trace(world: World, print: (line: string) => void): void {
  world.links.interceptors.add((from, to, { kind, ...fields }) => {
    const down = world.hosts.flatMap((host) => (host.process ? [] : [host.id]));
    const note = down.length > 0 ? ` (down: ${down.join(" ")})` : "";
    print(`${world.agenda.now} ${from} > ${to} ${kind} ${JSON.stringify(fields, abridge)}${note}`);
    return false;
  });
}
