// An edge app that takes the next batch number. However many copies run at once, no two get the same one.
//   node examples/edge-app.js [GATEWAY]
import { connect, VersionConflict } from "ledge-store";

const [gateway = "mqtt://127.0.0.1:1883"] = process.argv.slice(2);
const store = await connect({ gateways: [gateway] });

// store.update() is this loop, ready made.
let current = await store.get("line1/batch");
for (;;) {
  const batch = Number(current?.text() ?? 0) + 1;
  try {
    await store.put("line1/batch", String(batch), current ? { ifVersion: current.version } : { ifAbsent: true });
    console.log(`Batch ${batch} is mine`);
    break;
  } catch (error) {
    if (!(error instanceof VersionConflict)) throw error;
    current = error.current;
  }
}
await store.close();
