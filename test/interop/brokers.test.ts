import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { Ledge } from "./brokers/ledge.js";
import { Mosquitto } from "./brokers/mosquitto.js";
import { PahoHost } from "./clients/paho.js";
import { mosquittoOutcomes } from "./differences.js";
import { bridges } from "./scenarios/bridges.js";
import { connections } from "./scenarios/connections.js";
import { delivery } from "./scenarios/delivery.js";
import { faults } from "./scenarios/faults.js";
import { retained } from "./scenarios/retained.js";
import { sessions } from "./scenarios/sessions.js";
import { topics } from "./scenarios/topics.js";
import { wills } from "./scenarios/wills.js";
import { Site } from "./site.js";

// Topics go first, while a subscription to # has few values to fetch.
const scenarios = { ...topics, ...delivery, ...retained, ...connections, ...bridges, ...sessions, ...wills, ...faults };

describe.each([
  ["Ledge", Ledge, {}],
  ["Mosquitto", Mosquitto, mosquittoOutcomes],
])("%s", (_name, Broker, differences) => {
  let broker: Ledge | Mosquitto;
  let pahoHost: PahoHost;
  beforeAll(async () => {
    pahoHost = new PahoHost();
    broker = await Broker.start();
  });
  afterAll(() => Promise.all([pahoHost?.stop(), broker?.destroy()]));

  for (const [name, scenario] of Object.entries(scenarios)) {
    test(name, async () => {
      const site = new Site(broker, pahoHost);
      onTestFinished(() => site.close());
      expect(await scenario.observe(site)).toEqual(differences[name] ?? scenario.outcome);
    });
  }
});

test("each listed difference belongs to a scenario, and is one", () => {
  for (const [name, outcome] of Object.entries(mosquittoOutcomes)) {
    expect(Object.keys(scenarios)).toContain(name);
    expect(outcome, name).not.toEqual(scenarios[name].outcome);
  }
});
