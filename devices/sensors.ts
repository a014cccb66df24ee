import { connect } from "mqtt";

const publishEveryMs = 1000;
const rooms = ["boiler-room", "cold-store", "workshop"];

function reading(room: number, step: number): string {
  const wave = Math.sin(step / 20 + room * 2);
  const noisy = (value: number): number => Math.round((value + (Math.random() - 0.5) * 0.3) * 100) / 100;
  return JSON.stringify({ temperature: noisy(([31, 4, 20][room] ?? 20) + 2 * wave), humidity: noisy(45 - 6 * wave) });
}

/** Simulated sensors for the demonstration. They are plain MQTT clients, as real ones would be. */
export function startSensors(gateways: readonly string[]): () => Promise<void> {
  const servers = gateways
    .map((url) => new URL(url))
    .map(({ hostname, port }) => ({ host: hostname, port: Number(port) }));
  const sensors = rooms.map((name, room) => {
    const client = connect({ servers: [...servers.slice(room), ...servers.slice(0, room)], clientId: `demo-${name}` });
    // mqtt.js moves on to the next gateway by itself.
    client.on("error", () => {});
    let step = 0;
    const publish = (): void => {
      if (client.connected)
        client.publish(`demo/${name}/climate`, reading(room, step++), { qos: 1, retain: true }, () => {});
    };
    client.on("connect", publish);
    return { client, timer: setInterval(publish, publishEveryMs) };
  });
  return async () => {
    for (const { timer } of sensors) clearInterval(timer);
    await Promise.all(sensors.map(({ client }) => client.endAsync(true)));
  };
}
