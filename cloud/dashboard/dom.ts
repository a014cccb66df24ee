export type Content = Node | string;

/** Strings become text nodes. Nothing in the dashboard parses HTML, and its policy forbids that. */
export function el<Name extends keyof HTMLElementTagNameMap>(
  name: Name,
  attributes: Readonly<Record<string, string>> = {},
  ...content: Content[]
): HTMLElementTagNameMap[Name] {
  const element = document.createElement(name);
  for (const [attribute, value] of Object.entries(attributes)) element.setAttribute(attribute, value);
  element.append(...content);
  return element;
}

export function byId<Kind extends HTMLElement = HTMLElement>(id: string): Kind {
  return document.getElementById(id) as Kind;
}

/** Leaves equal text alone, which keeps a selection and spares a screen reader. */
export function setText(element: HTMLElement, text: string): void {
  if (element.textContent !== text) element.textContent = text;
}

export function setContent(element: HTMLElement, content: readonly Node[]): void {
  const present = element.childNodes;
  if (present.length !== content.length || content.some((node, at) => !node.isEqualNode(present[at] ?? null)))
    element.replaceChildren(...content);
}

/** However often the result is called, `draw` runs once before the next frame. */
export function oncePerFrame(draw: () => void): () => void {
  let due = false;
  return () => {
    if (due) return;
    due = true;
    requestAnimationFrame(() => {
      due = false;
      draw();
    });
  };
}

export function notice(title: string, ...advice: Content[]): HTMLElement {
  return el("div", { class: "notice" }, el("strong", {}, title), el("p", {}, ...advice));
}
