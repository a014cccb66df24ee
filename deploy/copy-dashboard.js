// Puts the dashboard's page, styles and chart library beside its compiled scripts.
import { cpSync } from "node:fs";

const target = "dist/cloud/dashboard";
cpSync("cloud/dashboard/static", target, { recursive: true });
cpSync("node_modules/uplot/dist/uPlot.esm.js", `${target}/uplot.js`);
cpSync("node_modules/uplot/dist/uPlot.min.css", `${target}/uplot.css`);
