import { Hono } from "hono";
import { apiRoutes } from "./api.js";
import { clusterRoutes } from "./cluster.js";
import { dashboardRoutes } from "./dashboard.js";
import { answerError } from "./errors.js";
import { seriesRoutes } from "./series.js";
import type { Sources } from "./sources.js";
import { treeRoutes } from "./tree.js";

/** What a worker serves besides the routes of every node. */
export function workerRoutes(sources: Sources): Hono {
  const app = new Hono().onError(answerError);
  app.route("/", clusterRoutes(sources));
  app.route("/", treeRoutes(sources));
  app.route("/", seriesRoutes(sources));
  app.route("/", dashboardRoutes());
  app.route("/", apiRoutes(sources));
  return app;
}
