import { type Value, valueUrl } from "./api.js";
import { Chart } from "./chart.js";
import { decode, render } from "./content.js";
import { byId, el, notice, setContent, setText } from "./dom.js";
import { labelOf, numericFields } from "./fields.js";
import * as format from "./format.js";
import { currentPlace, go } from "./place.js";
import type { Values } from "./values.js";

/** The selected key: its numbers, a chart of one of them, and its value. */
export class Detail {
  private readonly chart: Chart;
  private drawn: Value | undefined;
  private fields = new Map<string, number>();
  private tiles = new Map<string, HTMLElement>();

  constructor(
    private readonly values: Values,
    private readonly now: () => number,
  ) {
    this.chart = new Chart(now);
  }

  draw(key: string | undefined, isTreeEmpty: boolean): void {
    const { value, error } = key === undefined ? {} : this.values.want(key);
    const cut = (key ?? "").lastIndexOf("/") + 1;
    setText(byId("key-parent"), key?.slice(0, cut) ?? "");
    setText(byId("key-name"), key?.slice(cut) ?? "");
    byId("key-head").hidden = key === undefined;
    byId("value-card").hidden = byId("fields").hidden = !value?.bytes;
    if (key === undefined || !value?.bytes) {
      this.chart.hide();
      setText(byId("key-facts"), "");
      setContent(byId("no-value"), key === undefined && !isTreeEmpty ? [] : [this.absence(key, value, error)]);
      return;
    }
    setContent(byId("no-value"), []);
    if (value !== this.drawn) this.drawValue(key, value, value.bytes);
    const age = `Persisted ${format.ago(this.now() - value.persistedAt)}`;
    setText(byId("key-facts"), error ? `${age} · Not up to date. ${error}` : age);
    byId("key-facts").title = format.dateTime(value.persistedAt);
    const wanted = currentPlace().field;
    const field = wanted !== undefined && this.fields.has(wanted) ? wanted : this.fields.keys().next().value;
    for (const [own, tile] of this.tiles) tile.ariaPressed = String(own === field);
    if (field === undefined) this.chart.hide();
    else this.chart.show(key, field, value.persistedAt, this.fields.get(field));
  }

  pause(): void {
    this.chart.hide();
  }

  private absence(key: string | undefined, value: Value | undefined, error: string | undefined): HTMLElement {
    if (key === undefined)
      return notice("Nothing to show yet", "Write a key with ", el("code", {}, "ledge put line1/valve open"));
    if (error) return notice("The value cannot be read", error);
    return value
      ? notice("This key has no value", "It was deleted, or has not reached the cloud.")
      : notice("Loading…");
  }

  private drawValue(key: string, value: Value, bytes: Uint8Array): void {
    this.drawn = value;
    const decoded = decode(bytes);
    const { content, isCut } = render(decoded);
    byId("value").replaceChildren(...content);
    setText(byId("value-kind"), `${decoded.kind} · ${format.bytes(bytes.length)}${isCut ? " · Start only" : ""}`);
    setText(byId("version"), `Version ${value.version}`);
    Object.assign(byId("download"), { href: valueUrl(key), download: key.split("/").at(-1) || "value" });
    this.fields = numericFields(decoded.kind === "JSON" ? decoded.json : undefined);
    this.drawTiles();
  }

  /** A tile outlives a change of its number, so that it keeps the focus. */
  private drawTiles(): void {
    if (JSON.stringify([...this.fields.keys()]) !== JSON.stringify([...this.tiles.keys()])) {
      this.tiles = new Map();
      for (const field of this.fields.keys()) {
        const label = labelOf(field);
        const tile = el("button", { type: "button", class: "tile", title: label }, el("span", {}, label), el("b"));
        tile.addEventListener("click", () => go({ field }));
        this.tiles.set(field, tile);
      }
      byId("fields").replaceChildren(...this.tiles.values());
    }
    for (const [field, tile] of this.tiles)
      setText(tile.lastChild as HTMLElement, format.number(this.fields.get(field) ?? 0));
  }
}
