import { readFile } from "node:fs/promises";
import { type Context, Hono } from "hono";
import { etag } from "hono/etag";
import type { ClusterReport } from "../dashboard/shapes.js";
import type { ClusterView } from "./cluster-view.js";

/** The browser's code cannot import the worker's types. This stops compiling if its copy drifts from them. */
export type ReadByDashboard<View extends ClusterReport = ClusterView> = View;

const folder = new URL("../dashboard/", import.meta.url);
const types: Readonly<Record<string, string>> = {
  css: "text/css",
  html: "text/html",
  js: "text/javascript",
  svg: "image/svg+xml",
};
const policy = [
  "default-src 'none'",
  ...["script", "style", "img", "connect"].map((kind) => `${kind}-src 'self'`),
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join("; ");

async function serve(context: Context, name: string): Promise<Response> {
  const type = types[/^[a-z-]+\.(css|html|js|svg)$/.exec(name)?.[1] ?? ""];
  const text = type && (await readFile(new URL(name, folder), "utf8").catch(() => undefined));
  if (!text) return context.notFound();
  return context.body(text, 200, {
    "Content-Type": `${type}; charset=utf-8`,
    "Content-Security-Policy": policy,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
  });
}

/** The dashboard's page and its assets. They hold nothing of the cluster's. */
export function dashboardRoutes(): Hono {
  return new Hono()
    .get("/", etag(), (context) => serve(context, "index.html"))
    .get("/assets/:name", etag(), (context) => serve(context, context.req.param("name")));
}
