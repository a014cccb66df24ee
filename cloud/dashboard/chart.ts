import { fetchSeries, messageOf } from "./api.js";
import { byId, el, notice, setContent, setText } from "./dom.js";
import { labelOf } from "./fields.js";
import * as format from "./format.js";
import { currentPlace, go } from "./place.js";
import { createPlot, type Span } from "./plot.js";
import type { Series } from "./shapes.js";

const refreshMs = 1000;
/** The rest between two requests is at least this many times as long as the last one took. */
const restFactor = 4;
const watchedPointsMax = 3600;
const pointsPerPixel = 2;
const pointsMax = 4000;
const spansMs = new Map([
  ["15m", 15 * 60_000],
  ["1h", 3_600_000],
  ["24h", 86_400_000],
  ["7d", 7 * 86_400_000],
  ["All", Number.POSITIVE_INFINITY],
]);

/** A zoomed range is written FROM-TO, in milliseconds since 1970. */
function zoomOf(range: string): Span | undefined {
  const [, from, to] = /^(\d+)-(\d+)$/.exec(range) ?? [];
  return from && to ? [Number(from), Number(to)] : undefined;
}

/** Charts one field from its history, or for a key without one, from the changes seen since it was selected. */
export class Chart {
  private readonly frame = byId("plot");
  private readonly plot = createPlot(
    this.frame,
    (span) => go({ range: span.join("-") }),
    (text) => setText(byId("pointed"), text),
  );
  private readonly buttons = [...spansMs.keys()].map((range) => {
    const button = el("button", { type: "button" }, range);
    button.addEventListener("click", () => go({ range }));
    return button;
  });
  private subject = "";
  private following = new AbortController();
  private watched: [times: number[], values: number[]] = [[], []];

  constructor(private readonly now: () => number) {
    byId("ranges").append(...this.buttons);
    this.frame.addEventListener("dblclick", () => go({ range: undefined }));
  }

  show(key: string, field: string, persistedAt: number, value: number | undefined): void {
    const { range = "All" } = currentPlace();
    const subject = JSON.stringify([key, field, range]);
    if (subject !== this.subject) {
      this.hide();
      this.subject = subject;
      byId("chart").hidden = false;
      setText(byId("chart-title"), labelOf(field));
      for (const button of this.buttons) button.ariaPressed = String(button.textContent === range);
      this.draw([], [], "", notice("Loading…"));
      void this.follow(key, field, range, this.following.signal);
    }
    const [times, values] = this.watched;
    if (value === undefined || persistedAt <= (times.at(-1) ?? 0)) return;
    times.push(persistedAt);
    if (values.push(value) > watchedPointsMax) for (const list of this.watched) list.shift();
  }

  hide(): void {
    this.following.abort();
    this.following = new AbortController();
    this.subject = "";
    this.watched = [[], []];
    byId("chart").hidden = true;
  }

  private async follow(key: string, field: string, range: string, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const started = performance.now();
      try {
        if (!document.hidden) this.drawSeries(await fetchSeries(key, this.queryOf(field, range), signal), range);
      } catch (error) {
        if (signal.aborted) return;
        if (this.plot.data[0].length > 0) setText(byId("chart-note"), `Not up to date. ${messageOf(error)}`);
        else this.draw([], [], "", notice("The history cannot be read", messageOf(error)));
      }
      const restMs = Math.max(refreshMs, restFactor * (performance.now() - started));
      await new Promise((resolve) => setTimeout(resolve, restMs));
    }
  }

  private queryOf(field: string, range: string): Record<string, string> {
    const points = Math.max(100, Math.min(pointsMax, pointsPerPixel * this.frame.clientWidth));
    const [from, to] = zoomOf(range) ?? [Math.max(0, this.now() - (spansMs.get(range) ?? Number.POSITIVE_INFINITY))];
    const iso = (ms: number): string => new Date(ms).toISOString();
    return { field, points: String(points), from: iso(from), ...(to === undefined ? {} : { to: iso(to) }) };
  }

  private drawSeries({ times, values, downsampled, persistedAt }: Series, range: string): void {
    if (times.length > 0) {
      const extremes = `Low ${format.number(Math.min(...values))} · High ${format.number(Math.max(...values))}`;
      const amount = downsampled ? "Extremes of each interval" : format.counted(times.length, "reading");
      this.draw(times, values, `${extremes} · ${amount}${zoomOf(range) ? " · Zoomed in" : ""}`);
    } else if (persistedAt === null && range === "All") {
      const note = "The cloud has no history of this key, so these are the changes since you opened it.";
      this.draw([...this.watched[0]], [...this.watched[1]], note);
    } else this.draw([], [], "", notice("No readings in this range", "Choose a longer one, or All."));
  }

  private draw(times: number[], values: number[], note: string, cover?: HTMLElement): void {
    this.plot.setData([times, values]);
    this.frame.ariaLabel = `Chart of ${byId("chart-title").textContent} over time. ${note}`;
    this.frame.dataset.points = String(times.length);
    setText(byId("chart-note"), note);
    setContent(byId("chart-cover"), cover ? [cover] : []);
  }
}
