import { Servers } from "./servers.js";

export class Mosquitto extends Servers {
  static label = "Mosquitto";
  static needs = { program: "mosquitto", debian: "mosquitto", versionFlag: "-h" };
  static note = "Mosquitto is one node that acknowledges from memory, and syncs nothing.";

  async start() {
    await this.open();
    this.mqttPorts = [this.ports.base];
    const config = this.file("mosquitto.conf", [
      "allow_anonymous true",
      "persistence false",
      "set_tcp_nodelay true",
      "max_inflight_messages 0",
      "connection_messages false",
      `listener ${this.ports.base} 127.0.0.1`,
    ]);
    this.launch("mosquitto", ["-c", config]);
    await this.until("Mosquitto runs", async () => /version \S+ running/.test(this.running[0].stderr));
  }
}
