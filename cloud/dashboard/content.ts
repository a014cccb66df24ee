import { type Content, el } from "./dom.js";
import { parseJson } from "./fields.js";
import * as format from "./format.js";

const shownCharactersMax = 32_768;
const shownBytesMax = 1024;
const previewCharactersMax = 80;
const indentMax = 32;
const bytesPerLine = 8;
const utf8 = new TextDecoder("utf-8", { fatal: true });
const controlCharacter = /[^\P{Cc}\t\n\r]/u;
const jsonToken = /"(?:[^"\\]|\\.)*"?(\s*:)?|\{\s*\}|\[\s*\]|[{}[\],]|[^\s{}[\],"]+/g;

export type Decoded =
  | { readonly kind: "Binary"; readonly bytes: Uint8Array }
  | { readonly kind: "Text" | "JSON"; readonly text: string; readonly json: unknown };

export function decode(bytes: Uint8Array): Decoded {
  try {
    const text = utf8.decode(bytes);
    if (controlCharacter.test(text)) return { kind: "Binary", bytes };
    const json = parseJson(text);
    return { kind: json === undefined ? "Text" : "JSON", text, json };
  } catch {
    return { kind: "Binary", bytes };
  }
}

/** One line. Of a flat object it gives only the values, which is what changes. */
export function preview(decoded: Decoded): string {
  if (decoded.kind === "Binary") return `binary, ${format.bytes(decoded.bytes.length)}`;
  const { json, text } = decoded;
  const members = typeof json === "object" && json !== null ? Object.values(json) : [];
  const isFlat = members.length > 0 && members.every((member) => typeof member !== "object");
  return (isFlat ? members.join(" · ") : text).slice(0, previewCharactersMax);
}

/** Works on the text, so long numbers and the order of members stay as they were written. */
function indented(text: string): Content[] {
  let depth = 0;
  const newline = (): string => `\n${"  ".repeat(Math.min(depth, indentMax))}`;
  return [...text.matchAll(jsonToken)].map(([token, colon]): Content => {
    if (token === "{" || token === "[") depth++;
    if (token === "{" || token === "[" || token === ",") return token + newline();
    if (token === "}" || token === "]") {
      depth--;
      return newline() + token;
    }
    if (colon) return el("span", { class: "member" }, `${token.slice(0, -colon.length)}: `);
    return el("span", { class: token.startsWith('"') ? "string" : "literal" }, token);
  });
}

function hexDump(bytes: Uint8Array): Content[] {
  const lines: Content[] = [];
  for (let at = 0; at < bytes.length; at += bytesPerLine) {
    const line = [...bytes.subarray(at, at + bytesPerLine)];
    const hex = line.map((byte) => byte.toString(16).padStart(2, "0")).join(" ");
    const letters = line.map((byte) => (byte >= 32 && byte < 127 ? String.fromCharCode(byte) : "·")).join("");
    lines.push(el("span", { class: "member" }, at.toString(16).padStart(4, "0")), `  ${hex.padEnd(3 * bytesPerLine)} `);
    lines.push(el("span", { class: "string" }, letters), "\n");
  }
  return lines;
}

export function render(decoded: Decoded): { content: Content[]; isCut: boolean } {
  if (decoded.kind === "Binary")
    return { content: hexDump(decoded.bytes.subarray(0, shownBytesMax)), isCut: decoded.bytes.length > shownBytesMax };
  const text = decoded.text.slice(0, shownCharactersMax);
  return { content: decoded.kind === "JSON" ? indented(text) : [text], isCut: text.length < decoded.text.length };
}
