// Lets `npm start`, `npm test` and `npm run build` work in a fresh clone. It runs before any dependency exists.
import { execSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

const packagesOf = (path) => (existsSync(path) ? JSON.parse(readFileSync(path, "utf8")).packages : {});
const installed = packagesOf("node_modules/.package-lock.json");
const isMissing = ([path, wanted]) => path !== "" && !wanted.optional && installed[path]?.version !== wanted.version;

if (Object.entries(packagesOf("package-lock.json")).some(isMissing)) {
  console.error("Installing dependencies. If SQLite has to be compiled, this takes about 90 seconds.");
  execSync("npm ci --include=dev", { stdio: "inherit" });
}
