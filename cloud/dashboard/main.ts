import { fetchCluster, followChanges, messageOf } from "./api.js";
import { clusterView } from "./cluster-view.js";
import { Detail } from "./detail.js";
import { byId, el, notice, oncePerFrame, setContent, setText } from "./dom.js";
import { msOf } from "./format.js";
import { healthOf } from "./health.js";
import { KeyList } from "./key-list.js";
import { currentPlace, linkTo } from "./place.js";
import type { ClusterReport } from "./shapes.js";
import { Tree } from "./tree.js";
import { Values } from "./values.js";

const clusterEveryMs = 2000;
const agesEveryMs = 1000;

/** Ages are measured on the worker's clock, since a browser's may be wrong. */
let clockOffsetMs = 0;
const now = (): number => Date.now() + clockOffsetMs;
let report: ClusterReport | undefined;

const redraw = oncePerFrame(draw);
const values = new Values(redraw);
const tree = new Tree(redraw);
const list = new KeyList(tree, values, redraw);
const detail = new Detail(values, now);

function draw(): void {
  if (currentPlace().key === undefined) {
    const first = tree.firstKey();
    if (first !== undefined) history.replaceState(null, "", linkTo({ key: first }));
  }
  const { view, key } = currentPlace();
  const isCluster = view === "cluster";
  for (const [name, isShown, link] of [
    ["keys", !isCluster, linkTo({ view: undefined })],
    ["cluster", isCluster, linkTo({ view: "cluster" })],
  ] as const) {
    byId(name).hidden = !isShown;
    Object.assign(byId(`to-${name}`), { href: link, ariaCurrent: isShown ? "page" : null });
  }
  byId("health").setAttribute("href", linkTo({ view: "cluster" }));
  document.title = `${isCluster ? "Cluster" : (key ?? "Keys")} · Ledge`;
  if (isCluster) detail.pause();
  else {
    detail.draw(key, tree.rows.length === 0);
    list.draw();
  }
}

function arrive(): void {
  tree.reveal(currentPlace().key ?? "");
  redraw();
}

async function pollCluster(): Promise<void> {
  let error: string | undefined;
  try {
    if (!document.hidden) {
      report = await fetchCluster();
      clockOffsetMs = msOf(report.now) - Date.now();
    }
  } catch (failure) {
    error = messageOf(failure);
  }
  const { tone, summary, warning } = healthOf(report, error);
  byId("health").className = `badge ${tone}`;
  setText(byId("health"), summary);
  byId("banner").className = tone;
  setContent(byId("banner"), warning ? [el("p", {}, el("strong", {}, warning[0]), " ", warning[1])] : []);
  byId("cluster").classList.toggle("stale", error !== undefined);
  setContent(byId("cluster"), report ? clusterView(report) : [notice("No report yet", error ?? "")]);
  setTimeout(pollCluster, clusterEveryMs);
}

addEventListener("hashchange", arrive);
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.ctrlKey || event.metaKey || event.target === byId("search")) return;
  event.preventDefault();
  byId("search").focus();
});
followChanges(
  (change) => {
    values.take(change);
    tree.take(change);
  },
  () => {
    values.doubtAll();
    tree.reload();
  },
);
setInterval(redraw, agesEveryMs);
arrive();
void pollCluster();
