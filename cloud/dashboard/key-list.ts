import { decode, preview } from "./content.js";
import { byId, el, notice, setContent, setText } from "./dom.js";
import * as format from "./format.js";
import { currentPlace, go } from "./place.js";
import { Search } from "./search.js";
import type { Row, Tree } from "./tree.js";
import { previewBytesMax, type Values } from "./values.js";

const rowPixels = 36;
const spareRows = 4;
const indentLevelsMax = 8;

const idOf = (row: Row): string => `${row.kind} ${row.path}`;

/** The tree, or a search's matches. Only the rows on screen have elements. */
export class KeyList {
  private readonly list = byId("tree");
  private readonly sheet = byId("rows");
  private readonly input = byId<HTMLInputElement>("search");
  private elements = new Map<string, HTMLElement>();
  private search: Search | undefined;
  /** The row that the keyboard is on. */
  private cursor = "";

  constructor(
    private readonly tree: Tree,
    private readonly values: Values,
    private readonly redraw: () => void,
  ) {
    const { list, input } = this;
    list.addEventListener("scroll", redraw);
    new ResizeObserver(redraw).observe(list);
    list.addEventListener("keydown", (event) => this.press(event));
    list.addEventListener("focus", () => {
      if (this.cursorAt() < 0) this.cursor = `key ${currentPlace().key}`;
      if (this.cursorAt() < 0 && this.rows[0]) this.cursor = idOf(this.rows[0]);
      redraw();
    });
    input.addEventListener("input", () => this.startSearch());
    input.addEventListener("keydown", (event) => {
      if (event.key === "Enter") this.activate(this.search?.rows[0]);
      if (event.key !== "ArrowDown") return;
      event.preventDefault();
      list.focus();
      this.moveTo(0);
    });
  }

  private get rows(): Row[] {
    return (this.search ?? this.tree).rows;
  }

  draw(): void {
    const { rows, list, sheet } = this;
    sheet.style.height = `${rows.length * rowPixels}px`;
    const first = Math.max(0, Math.floor(list.scrollTop / rowPixels) - spareRows);
    const shown = rows.slice(first, first + Math.ceil(list.clientHeight / rowPixels) + 2 * spareRows);
    const selected = currentPlace().key;
    list.removeAttribute("aria-activedescendant");
    const elements = new Map(shown.map((row, at) => [idOf(row), this.drawRow(row, first + at, selected)]));
    for (const [id, element] of this.elements) if (!elements.has(id)) element.remove();
    for (const [at, element] of [...elements.values()].entries())
      if (sheet.children[at] !== element) sheet.insertBefore(element, sheet.children[at] ?? null);
    this.elements = elements;
    const empty = this.search
      ? notice("No key matches", "The search looks at the names of keys, in any case.")
      : notice("No keys yet", "They appear here once they reach the cloud.");
    setContent(byId("no-rows"), rows.length === 0 ? [empty] : []);
  }

  private drawRow(row: Row, at: number, selected: string | undefined): HTMLElement {
    const element = this.elements.get(idOf(row)) ?? this.createRow(row);
    const [label, glimpse] = element.children as unknown as [HTMLElement, HTMLElement];
    element.id = `row-${at}`;
    element.style.top = `${at * rowPixels}px`;
    element.style.setProperty("--depth", String(Math.min(row.depth, indentLevelsMax)));
    element.ariaLevel = String(row.depth + 1);
    element.classList.toggle("cursor", idOf(row) === this.cursor);
    if (idOf(row) === this.cursor) this.list.setAttribute("aria-activedescendant", element.id);
    setText(label, row.label || "(empty)");
    if (row.kind === "note") row.load?.();
    else if (row.kind === "branch") element.ariaExpanded = String(row.isOpen);
    else {
      element.ariaSelected = String(row.path === selected);
      const { value, size = row.size } = this.values.want(row.path, row.size);
      if (size > previewBytesMax) setText(glimpse, format.bytes(size));
      else if (value) setText(glimpse, value.bytes ? preview(decode(value.bytes)) : "deleted");
    }
    return element;
  }

  private createRow(row: Row): HTMLElement {
    const parts = [el("span", { class: "label" }), el("span", { class: "glimpse" })];
    const element = el("div", { class: `row ${row.kind}`, role: "treeitem", title: row.path }, ...parts);
    element.addEventListener("click", () => this.activate(row));
    return element;
  }

  private startSearch(): void {
    const text = this.input.value.trim();
    this.search?.end();
    this.search = text === "" ? undefined : new Search(text, this.redraw);
    this.list.scrollTop = 0;
    this.redraw();
  }

  private activate(row: Row | undefined): void {
    if (!row) return;
    this.cursor = idOf(row);
    if (row.kind === "branch") this.tree.toggle(row.path);
    else if (row.kind === "key") go({ key: row.path });
    this.redraw();
  }

  private cursorAt(): number {
    return this.rows.findIndex((row) => idOf(row) === this.cursor);
  }

  private moveTo(wanted: number): void {
    const { rows, list } = this;
    const at = Math.max(0, Math.min(wanted, rows.length - 1));
    const row = rows[at];
    if (!row) return;
    this.cursor = idOf(row);
    list.scrollTop = Math.min(at * rowPixels, Math.max(list.scrollTop, (at + 1) * rowPixels - list.clientHeight));
    this.redraw();
  }

  private press(event: KeyboardEvent): void {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    const { rows } = this;
    const at = this.cursorAt();
    const row = rows[at];
    const page = Math.floor(this.list.clientHeight / rowPixels);
    const isOpen = row?.kind === "branch" ? row.isOpen : undefined;
    const parent = (): number => rows.findLastIndex(({ depth }, other) => other < at && depth < (row?.depth ?? 0));
    const actions: Record<string, () => void> = {
      ArrowDown: () => this.moveTo(at + 1),
      ArrowUp: () => this.moveTo(at - 1),
      PageDown: () => this.moveTo(at + page),
      PageUp: () => this.moveTo(at - page),
      Home: () => this.moveTo(0),
      End: () => this.moveTo(rows.length),
      ArrowRight: () => (isOpen === false ? this.activate(row) : this.moveTo(isOpen ? at + 1 : at)),
      ArrowLeft: () => (isOpen ? this.activate(row) : this.moveTo(row?.depth ? parent() : at)),
      Enter: () => this.activate(row),
      " ": () => this.activate(row),
    };
    const action = actions[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  }
}
