import * as format from "./format.js";
import type { ClusterReport, DomainReport } from "./shapes.js";

const quietAfterMs = 10_000;

export type Tone = "good" | "warn" | "bad" | "unknown";

export interface Health {
  readonly tone: Tone;
  readonly summary: string;
  /** What a reader must know before trusting the values. */
  readonly warning?: readonly [headline: string, detail: string];
}

export function isQuiet({ siteHeardAt, nodes }: DomainReport, now: number): boolean {
  if (siteHeardAt === null || now - format.msOf(siteHeardAt) > quietAfterMs) return true;
  return !nodes.some(({ role, up }) => role === "gateway" && up);
}

export function healthOf(report: ClusterReport | undefined, error: string | undefined): Health {
  if (error) {
    const detail = `${error} What you see may be out of date. Every worker serves this page, so try another.`;
    return { tone: "bad", summary: "Disconnected", warning: ["The dashboard is disconnected.", detail] };
  }
  if (!report) return { tone: "unknown", summary: "Connecting" };
  const { domains } = report;
  const now = format.msOf(report.now);
  if (domains.some(({ survivable }) => survivable.workers < 0)) {
    const detail = "Values cannot be read here until more of them are back.";
    return { tone: "bad", summary: "Cloud down", warning: ["Too many workers are down.", detail] };
  }
  const quiet = domains.find((domain) => isQuiet(domain, now));
  if (quiet) {
    const silence =
      quiet.siteHeardAt === null
        ? "This worker has not heard from a gateway since it started."
        : `No gateway has been heard for ${format.duration(now - format.msOf(quiet.siteHeardAt))}.`;
    const headline = `The site${domains.length > 1 ? ` of ${quiet.name}` : ""} has gone quiet.`;
    const detail = `${silence} You see the last values that reached the cloud.`;
    return { tone: "warn", summary: "Site quiet", warning: [headline, detail] };
  }
  const down = new Set(domains.flatMap(({ nodes }) => nodes.filter(({ serving }) => !serving).map(({ id }) => id)));
  if (domains.some(({ survivable }) => survivable.gateways < 0)) {
    const detail = "As far as this worker can see, the site lacks a quorum for writes.";
    return { tone: "bad", summary: "No quorum", warning: ["Too many gateways are down.", detail] };
  }
  if (down.size > 0) return { tone: "warn", summary: `${format.counted(down.size, "node")} down` };
  return { tone: "good", summary: "Live" };
}
