import type { Layout, Member } from "../shared/layout.js";
import { Link } from "../shared/net/link.js";
import type { NodeStatus } from "../shared/node/status.js";

export type NodeReport = Member & { readonly role: NodeStatus["role"] } & (
    | ({ up: true } & NodeStatus)
    | { up: false; serving: false; problem: string }
  );

export interface Survey {
  readonly healthy: boolean;
  /** Further failures that each layer survives. Below 0, it has lost its quorum. */
  readonly survivable: { gateways: number; workers: number };
  /** The longest backlog on any gateway, in keys. */
  readonly backlog: number;
  readonly nodes: NodeReport[];
}

/** Resolves with the node's status, or with why there is none. */
function ask(layout: Layout, { id, url }: Member, timeoutMs: number, scrub: boolean): Promise<NodeStatus | string> {
  return new Promise((resolve) => {
    const finish = (result: NodeStatus | string): void => {
      clearTimeout(timer);
      link.stop();
      resolve(result);
    };
    const timer = setTimeout(() => finish("it did not answer in time"), timeoutMs);
    const link = new Link(
      url,
      { kind: "hello", cluster: "", node: "" },
      {
        vet: (welcome) =>
          welcome.layout.cluster === layout.cluster && welcome.node === id
            ? undefined
            : "another cluster's node has its address",
        opened(pipe) {
          if (scrub) pipe.frames.add(layout, { kind: "scrub" });
          pipe.frames.add(layout, { kind: "ask-status", id: 0 });
          pipe.flush();
        },
        received(messages) {
          for (const message of messages) if (message.kind === "status") finish(JSON.parse(message.json) as NodeStatus);
        },
        closed: (_pipe, reason) => finish(reason),
      },
    );
  });
}

/** Asks every node how it is. With `scrub`, each first starts to check its data. */
export async function survey(layout: Layout, timeoutMs: number, { scrub = false } = {}): Promise<Survey> {
  const report =
    (role: NodeStatus["role"]) =>
    async (member: Member): Promise<NodeReport> => {
      const answer = await ask(layout, member, timeoutMs, scrub);
      return typeof answer === "string"
        ? { ...member, role, up: false, serving: false, problem: answer }
        : { ...member, up: true, ...answer };
    };
  const nodes = await Promise.all([...layout.gateways.map(report("gateway")), ...layout.workers.map(report("worker"))]);
  const out = (role: string): number => nodes.filter((node) => node.role === role && !node.serving).length;
  return {
    healthy: nodes.every((node) => node.serving),
    survivable: { gateways: layout.gatewayFailures - out("gateway"), workers: layout.workerFailures - out("worker") },
    backlog: Math.max(...nodes.map((node) => (node.up && node.role === "gateway" ? node.backlog : 0))),
    nodes,
  };
}
