import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { layoutOf } from "../sim/world/layouts.js";
import { compareCosts, paperDelays } from "./paper-costs.js";
import { type StoragePoint, storageCurve } from "./paper-storage.js";
import { lineChart } from "./plot.js";

const { values: options } = parseArgs({ options: { plots: { type: "string" } } });

/** It divides into both codes' stripes, 6 and 3,240, so that nothing is padded. */
const valueBytes = 64_800;
/** The paper's Figure 6 has 100 + 100 and θ = 100. This keeps its proportions, at a scale that runs in a minute. */
const figure = { nodes: 40, theta: 40, valueBytes: 528, keyCounts: [40, 100, 200, 400, 1000, 2000] };

const short = (value: number) => value.toLocaleString("en-US", { maximumFractionDigits: 2 });

function printTable(title: string, head: string[], rows: string[][]): void {
  const widths = head.map((name, at) => Math.max(name.length, ...rows.map((row) => row[at]?.length ?? 0)));
  console.log(`\n${title}\n`);
  for (const row of [head, widths.map((width) => "-".repeat(width)), ...rows]) {
    console.log(`| ${row.map((cell, at) => cell.padEnd(widths[at] ?? 0)).join(" | ")} |`);
  }
}

for (const [nodes, failures] of [
  [5, 1],
  [100, 10],
] as const) {
  const layout = layoutOf(nodes, failures, nodes, failures);
  const { tau0, tau1, tau2 } = paperDelays;
  printTable(
    `${nodes} + ${nodes}, k = d = ${layout.k}, values of ${short(valueBytes)} bytes, τ0, τ1, τ2 = ${tau0}, ${tau1}, ${tau2} ms`,
    ["Measure", "Unit", "Paper", "Ledge", "Within the paper's"],
    compareCosts(layout, valueBytes).map(({ measure, unit, paper, ours }) => [
      measure,
      unit,
      short(paper),
      short(ours),
      ours <= paper + 1e-9 ? "yes" : "NO",
    ]),
  );
}

const layout = layoutOf(figure.nodes, figure.nodes / 10, figure.nodes, figure.nodes / 10);
const scale = `${figure.nodes} + ${figure.nodes}, k = d = ${layout.k}, θ = ${figure.theta}, τ2 = 10·τ1`;
const curve = storageCurve(layout, figure.valueBytes, figure.theta, figure.keyCounts);
printTable(
  `Figure 6 in value sizes, at ${scale} (the paper has 100 + 100 and θ = 100, which takes too long)`,
  ["Keys", "Edge, paper's bound", "Edge, Ledge's peak", "Cloud, paper", "Cloud, Ledge"],
  curve.map(({ keys, edgeBound, edge, cloudPaper, cloud }) => [keys, edgeBound, edge, cloudPaper, cloud].map(short)),
);

if (options.plots) {
  const series = (label: string, field: keyof StoragePoint, dashed = false) => ({
    label,
    dashed,
    points: curve.map((point): [number, number] => [point.keys, point[field]]),
  });
  const chart = lineChart({
    title: `Storage against keys: ${scale}`,
    x: { label: "Keys", log: true },
    y: { label: "Storage, in value sizes", log: true },
    series: [
      series("Cloud, Ledge", "cloud"),
      series("Cloud, the paper", "cloudPaper", true),
      series("Edge, Ledge's peak", "edge"),
      series("Edge, the paper's bound", "edgeBound", true),
    ],
  });
  mkdirSync(options.plots, { recursive: true });
  writeFileSync(join(options.plots, "figure6.svg"), chart);
}
