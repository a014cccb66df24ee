import { ratio, spread } from "./stats.js";
import { systems, using } from "./systems/index.js";

export const atLeast = (bound) => ({ relation: "≥", bound });
export const atMost = (bound) => ({ relation: "≤", bound });

function summary(samples) {
  const of = (field) => spread(samples.map((sample) => sample[field]));
  const result = { ...of("value"), samples: samples.map(({ value }) => value) };
  if (samples[0].clientCores === undefined) return result;
  const [clientCores, serverCores] = [of("clientCores").median, of("serverCores").median];
  return { ...result, clientCores, serverCores, clientShare: clientCores / (clientCores + serverCores) };
}

function judged(row, { median }, target) {
  if (!target) return row;
  return { ...row, target, met: target.relation === "≥" ? median >= target.bound : median <= target.bound };
}

/** A figure of Ledge alone. A sample is a number, or has one as its `value`. */
export function figure(measure, unit, samples, target?) {
  const ours = summary(samples.map((sample) => (typeof sample === "number" ? { value: sample } : sample)));
  return judged({ measure, unit, ours }, ours, target);
}

export function comparison(measure, unit, ourSamples, against, theirSamples, target?) {
  const [ours, theirs] = [summary(ourSamples), summary(theirSamples)];
  const row = { measure, unit, ours, against, theirs, ratio: ratio(ours, theirs) };
  return judged(row, row.ratio, target);
}

/**
 * A section that runs one workload on Ledge and then on each of `peers`, which maps a peer to its target or to null.
 * `extra` makes further rows from Ledge's samples.
 */
export function contest({ measure, unit, peers, workload, extra = (_samples) => [] }) {
  const run = async (options) => {
    const samples = {};
    for (const name of ["ledge", ...Object.keys(peers)]) {
      if (options.systems.includes(name)) samples[name] = await using(name, (system) => workload(system, options));
    }
    const { ledge, ...others } = samples;
    const rows = Object.entries(others).map(([name, theirs]) => {
      const against = systems[name].label;
      if (!ledge) return { measure, unit, against, theirs: summary(theirs) };
      return comparison(measure, unit, ledge, against, theirs, peers[name]);
    });
    if (!ledge) return rows;
    return [...(rows.length > 0 ? rows : [figure(measure, unit, ledge)]), ...extra(ledge)];
  };
  return { systems: ["ledge", ...Object.keys(peers)], run };
}
