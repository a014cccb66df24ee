import { el } from "./dom.js";
import * as format from "./format.js";
import { isQuiet, type Tone } from "./health.js";
import type { ClusterReport, DomainReport, Moment, NodeReport } from "./shapes.js";

function badge(tone: Tone, text: string): HTMLElement {
  return el("span", { class: `badge ${tone}` }, text);
}

function figure(label: string, value: string, note: string): HTMLElement {
  return el("div", { class: "tile" }, el("span", {}, label), el("b", {}, value), el("small", {}, note));
}

function stateOf(node: NodeReport, isOutOfSight: boolean): HTMLElement {
  if (!node.up) return isOutOfSight ? badge("unknown", "Silent") : badge("bad", "Down");
  if (node.repair?.active) return badge("warn", "Repairing");
  return node.serving ? badge("good", "Up") : badge("warn", "Not serving");
}

function remarksOf({ up, problem, repair }: NodeReport): HTMLElement[] {
  const remarks: HTMLElement[] = up && problem ? [el("p", {}, problem)] : [];
  if (!up || !repair?.active) return remarks;
  const { keysDone, keysLeft } = repair;
  const extent: Record<string, string> =
    keysLeft === null ? {} : { value: `${keysDone}`, max: `${keysDone + keysLeft}` };
  const text = `${format.counted(keysDone, "key")} repaired${keysLeft === null ? "" : `, ${format.number(keysLeft)} left`}`;
  return [...remarks, el("p", {}, el("progress", { ...extent, "aria-label": "Repair" }), text)];
}

function rowsOf(node: NodeReport, isOutOfSight: boolean): HTMLElement[] {
  const cell = (value: number | null, show: (value: number) => string): HTMLElement =>
    el("td", {}, node.up && value !== null ? show(value) : "–");
  const row = el(
    "tr",
    { "data-node": node.id },
    el("th", { scope: "row" }, node.id),
    el("td", {}, stateOf(node, isOutOfSight)),
    cell(node.keys, format.number),
    cell(node.backlog, format.number),
    cell(node.heldBytes, format.bytes),
    cell(node.diskBytes, format.bytes),
  );
  const remarks = remarksOf(node);
  return remarks.length === 0 ? [row] : [row, el("tr", { class: "remark" }, el("td", { colspan: "6" }, ...remarks))];
}

function marginOf(survivable: number): HTMLElement {
  if (survivable < 0) return badge("bad", "Too few are up");
  if (survivable === 0) return badge("warn", "Survives no more failures");
  return badge("good", `Survives ${format.counted(survivable, "more failure")}`);
}

function layer(title: string, nodes: readonly NodeReport[], survivable: number, isOutOfSight: boolean): HTMLElement {
  const headings = ["Node", "State", "Keys", "Backlog", "Held", "Disk"].map((text) => el("th", { scope: "col" }, text));
  const up = isOutOfSight ? "" : `${nodes.filter((node) => node.up).length} of ${nodes.length} up`;
  const margin = isOutOfSight ? badge("unknown", "Out of reach") : marginOf(survivable);
  const body = el("tbody", {}, ...nodes.flatMap((node) => rowsOf(node, isOutOfSight)));
  return el(
    "section",
    { class: "card layer" },
    el("header", {}, el("h2", {}, title), el("span", { class: "aside" }, up), margin),
    el("div", { class: "table" }, el("table", {}, el("thead", {}, el("tr", {}, ...headings)), body)),
  );
}

function domainView(domain: DomainReport, now: number, isOnly: boolean): HTMLElement {
  const { nodes, survivable, backlogKeys, backlogAgeMs } = domain;
  const quiet = isQuiet(domain, now);
  const [gateways = [], workers = []] = ["gateway", "worker"].map((role) => nodes.filter((node) => node.role === role));
  const since = (label: string, moment: Moment | null): HTMLElement =>
    moment === null
      ? figure(label, "Not yet", "Since this worker started")
      : figure(
          label,
          format.ago(now - format.msOf(moment)).replace("just", "Just"),
          format.dateTime(format.msOf(moment)),
        );
  const total = (name: "diskBytes" | "heldBytes"): string =>
    format.bytes(workers.reduce((sum, node) => sum + (node.up ? (node[name] ?? 0) : 0), 0));
  const waiting =
    backlogAgeMs === null ? "Nothing waits for the cloud" : `The oldest has waited ${format.duration(backlogAgeMs)}`;
  const backlog =
    quiet || backlogKeys === null
      ? figure("Backlog", "Unknown", "The site is quiet")
      : figure("Backlog", format.counted(backlogKeys, "key"), waiting);
  return el(
    "div",
    { class: "stack" },
    el("h1", {}, isOnly ? "Cluster" : domain.name, ...(domain.moving ? [badge("warn", "Moving to other nodes")] : [])),
    el(
      "div",
      { class: "figures" },
      since("Site heard", domain.siteHeardAt),
      since("Last persisted", domain.lastPersistedAt),
      backlog,
      figure("Cloud storage", total("diskBytes"), `On disk, for ${total("heldBytes")} of fragments`),
    ),
    el(
      "div",
      { class: "layers" },
      layer("Gateways", gateways, survivable.gateways, quiet),
      layer("Workers", workers, survivable.workers, false),
    ),
  );
}

export function clusterView({ now, domains }: ClusterReport): HTMLElement[] {
  return domains.map((domain) => domainView(domain, format.msOf(now), domains.length === 1));
}
