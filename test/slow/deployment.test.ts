import { existsSync, mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { bin } from "../support/cli.js";
import { Host, hasNamespaces } from "../support/namespaces.js";
import { range, until } from "../support/wait.js";

// These addresses are reserved for documentation, and exist only in the namespaces that this test makes.
const gateways = Object.fromEntries(range(3).map((at) => [`g${at + 1}`, `192.0.2.${11 + at}`]));
const workers = Object.fromEntries(range(5).map((at) => [`w${at + 1}`, `198.51.100.${11 + at}`]));

/** The site's router lets connections out, hides their source, and lets none in. */
const routerSetup = `
  ip link add name site type bridge; ip address add 192.0.2.1/24 dev site; ip link set site up
  ip link add name cloud type bridge; ip address add 198.51.100.1/24 dev cloud; ip link set cloud up
  echo 1 >/proc/sys/net/ipv4/ip_forward
  nft -f - <<RULES
table ip router {
  chain forward {
    type filter hook forward priority 0
    iifname cloud oifname site ct state != established drop
  }
  chain postrouting {
    type nat hook postrouting priority 100
    ip saddr 192.0.2.0/24 ip daddr 198.51.100.0/24 masquerade
  }
}
RULES`;

const sensorFiles = process.env.LEDGE_SENSOR_FILES ?? fileURLToPath(new URL("../../../shared/data", import.meta.url));

/** The public TelosB readings are not part of this repository. Without them, a table of the same shape stands in. */
function readingsFile(folder) {
  const real = join(sensorFiles, "telosb_multihop.csv");
  if (existsSync(real)) return real;
  const rows = range(4).flatMap((mote) => range(4690).map((at) => `${at + 1},${mote + 1},27.21\n`));
  const generated = join(folder, "readings.csv");
  writeFileSync(generated, `reading,mote_id,temperature\n${rows.join("")}`);
  return generated;
}

describe.skipIf(!hasNamespaces())("bundles on eight hosts, with a one-way router before the site", () => {
  const hosts = {};
  const nodes = {};
  let folder: string;

  const dirOf = (name) => join(folder, name);
  const command = (name, ...args) => [process.execPath, bin, ...args, "--dir", dirOf(name)];
  const ledge = (name, ...args) => hosts[name].run(...command(name, ...args));
  const allServe = () => until("every node serves", () => ledge("operator", "status").catch(() => false), 90_000);

  function deploy(id) {
    renameSync(join(dirOf("operator"), "bundles", id), dirOf(id));
    nodes[id] = hosts[id].start(...command(id, "node", id));
  }

  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), "ledge-"));
    hosts.router = await Host.create();
    await hosts.router.shell(routerSetup);
    for (const [name, address] of Object.entries({ ...gateways, operator: "192.0.2.2" })) {
      hosts[name] = await hosts.router.attach(name, "site", address);
      await hosts[name].shell("ip route add default via 192.0.2.1");
    }
    for (const [id, address] of Object.entries(workers)) hosts[id] = await hosts.router.attach(id, "cloud", address);

    const list = (layer) => Object.values(layer).join(",");
    await ledge("operator", "init", "--gateway-hosts", list(gateways), "--worker-hosts", list(workers));
    for (const id of Object.keys({ ...gateways, ...workers })) deploy(id);
    await allServe();
  }, 120_000);

  afterAll(async () => {
    await Promise.all(Object.values(hosts).map((host) => host.destroy()));
    rmSync(folder, { recursive: true, force: true });
  });

  test("the cloud has no route into the site, and would meet a firewall if it had", async () => {
    expect(await hosts.g2.dial(gateways.g1, 1883)).toBe("connected");
    expect(await hosts.g2.dial(workers.w1, 1983)).toBe("connected");
    expect(await hosts.w1.dial(gateways.g1, 1883)).toBe("ENETUNREACH");
    await hosts.w1.shell("ip route add 192.0.2.0/24 via 198.51.100.1");
    expect(await hosts.w1.dial(gateways.g1, 1883)).toBe("timeout");
    await hosts.w1.shell("ip route del 192.0.2.0/24");
  });

  test("a client without TLS is refused", async () => {
    await expect(ledge("operator", "ls", "--url", `mqtt://${gateways.g1}:1883`)).rejects.toThrow(/TLS/);
  });

  test("a file replayed in the site is read in the cloud, after each layer lost a disk", async () => {
    expect(await ledge("operator", "replay", readingsFile(folder), "--key", "lab/{mote_id}")).toContain(
      "18,760 rows under 4 keys",
    );
    await ledge("operator", "flush");

    for (const id of ["g2", "w3"]) {
      nodes[id].child.kill("SIGKILL");
      await nodes[id].finished;
      rmSync(dirOf(id), { recursive: true });
      await ledge("operator", "bundle", id);
      deploy(id);
    }
    await ledge("g2", "replace", "g2");
    await allServe();
    const value = await ledge("operator", "get", "lab/4");
    expect(JSON.parse(value)).toMatchObject({ reading: 4690, mote_id: 4, temperature: 27.21 });

    const certificate = join(folder, "analyst.pem");
    await ledge("operator", "user", "add", "analyst", "--read", "lab/#", "--certificate", certificate);
    await hosts.router.shell("ip link set site down");
    expect(await ledge("w1", "ls", "--cloud", "--cert", certificate)).toBe("lab/1\nlab/2\nlab/3\nlab/4\n");
    expect(await ledge("w1", "get", "--cloud", "lab/4", "--cert", certificate)).toBe(value);
  });
});
