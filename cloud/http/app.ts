import { Hono } from "hono";
import type { Sources } from "./sources.js";

/** What a worker serves besides the routes of every node. */
export function workerRoutes(_sources: Sources): Hono {
  const app = new Hono();
  return app;
}
