/* A field is named by a JSON Pointer (RFC 6901). The empty one is the value itself. */

const fieldsMax = 48;
const depthMax = 8;

export function stepsOf(field: string): string[] {
  if (field === "") return [];
  const steps = (field.startsWith("/") ? field.slice(1) : field).split("/");
  return steps.map((step) => step.replaceAll("~1", "/").replaceAll("~0", "~"));
}

export function labelOf(field: string): string {
  return stepsOf(field).join(".") || "value";
}

/** Undefined if the text is not JSON. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

export function numberAt(json: unknown, steps: readonly string[]): number | undefined {
  let found = json;
  for (const step of steps) {
    if (typeof found !== "object" || found === null || !Object.hasOwn(found, step)) return undefined;
    found = (found as Record<string, unknown>)[step];
  }
  return typeof found === "number" && Number.isFinite(found) ? found : undefined;
}

export function numericFields(json: unknown): Map<string, number> {
  const fields = new Map<string, number>();
  const visit = (value: unknown, field: string, depth: number): void => {
    if (typeof value === "number" && Number.isFinite(value)) fields.set(field, value);
    if (typeof value !== "object" || value === null || depth === depthMax) return;
    for (const [name, inner] of Object.entries(value)) {
      if (fields.size === fieldsMax) return;
      visit(inner, `${field}/${name.replaceAll("~", "~0").replaceAll("/", "~1")}`, depth + 1);
    }
  };
  visit(json, "", 0);
  return fields;
}
