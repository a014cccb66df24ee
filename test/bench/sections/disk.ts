import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { inFlight, keyOf, times, valuesOf } from "../load.js";
import { figure } from "../rows.js";
import { sum } from "../stats.js";
import { using } from "../systems/index.js";

function allocatedBytes(folder) {
  return sum(readdirSync(folder, { recursive: true }).map((name) => statSync(join(folder, name)).blocks * 512));
}

function diskUseOf(label, size, count) {
  return using("ledge", async (ledge) => {
    const { cluster } = ledge;
    const value = valuesOf(size);
    await times(count, inFlight, (at) => ledge.put(keyOf(at), value()));
    await ledge.flush();
    // A clean stop removes the write-ahead log, whose size does not follow the number of keys.
    await cluster.closeClients();
    await cluster.stop(...cluster.ids);
    return ["gateways", "workers"].map((layer) => {
      const bytes = sum(cluster[layer].map((id) => allocatedBytes(join(cluster.dir, id))));
      return figure(`Disk per ${label} value, on all ${cluster[layer].length} ${layer}`, "B", [bytes / count]);
    });
  });
}

export async function diskUse({ quick }) {
  const small = await diskUseOf("32-byte", 32, quick ? 500 : 20_000);
  return [...small, ...(await diskUseOf("64 KiB", 64 * 1024, quick ? 8 : 500))];
}
