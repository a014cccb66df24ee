// A sensor that stores a reading each second.
//   node examples/sensor.js [GATEWAY] [READINGS]
import { setTimeout as pause } from "node:timers/promises";
import { connect } from "ledge-store";

const [gateway = "mqtt://127.0.0.1:1883", readings = "10"] = process.argv.slice(2);
const store = await connect({ gateways: [gateway] });

for (let reading = 1; reading <= Number(readings); reading++) {
  const celsius = Math.round(200 + 20 * Math.random()) / 10;
  await store.put("demo/boiler/temperature", JSON.stringify({ reading, celsius }));
  console.log(`${celsius} °C is on a quorum of gateways`);
  await pause(1000);
}
await store.close();
