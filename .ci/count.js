// Prints the closing line of a CI run from vitest's reports. A failed step with no failed test counts as a failure.
import { existsSync, readFileSync } from "node:fs";

const [failedSteps, ...paths] = process.argv.slice(2);
const reports = paths.filter(existsSync).map((path) => JSON.parse(readFileSync(path, "utf8")));
const total = (field) => reports.reduce((sum, report) => sum + report[field], 0);
const failed = Math.max(total("numFailedTests"), Number(failedSteps));
const skipped = total("numPendingTests");

console.log(`${total("numPassedTests")} passed, ${failed} failed${skipped > 0 ? `, ${skipped} skipped` : ""}`);
process.exitCode = failed > 0 ? 1 : 0;
