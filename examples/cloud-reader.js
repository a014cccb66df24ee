// A cloud job that prints each key's value and history. It needs no gateway.
//   node examples/cloud-reader.js [WORKER] [FILTER]
import { connect } from "ledge-store/cloud";

const [worker = "mqtt://127.0.0.1:1983", filter = "demo/boiler/#"] = process.argv.slice(2);
const cloud = await connect({ workers: [worker] });

for await (const key of cloud.keys(filter)) {
  console.log(`${key} = ${(await cloud.get(key))?.text()}`);
  for await (const past of cloud.history(key)) console.log(`  ${past.time.toISOString()} ${past.text()}`);
}
await cloud.close();
