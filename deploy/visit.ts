import { stageOf } from "../shared/membership.js";
import { Link } from "../shared/net/link.js";
import type { NodeStatus } from "../shared/node/status.js";
import type { Message, Of } from "../shared/wire/messages.js";

/** Links to one node just long enough to send these, which end with a request for its status. Gives that, or why not. */
export function visit(
  url: string,
  hello: Of<"hello">,
  messages: Message[],
  timeoutMs: number,
): Promise<NodeStatus | string> {
  return new Promise((resolve) => {
    const finish = (result: NodeStatus | string): void => {
      clearTimeout(timer);
      link.stop();
      resolve(result);
    };
    const timer = setTimeout(() => finish("it did not answer in time"), timeoutMs);
    const link = new Link(url, () => hello, {
      vet: () => undefined,
      opened(pipe, { membership }) {
        for (const message of messages) pipe.frames.add(stageOf(membership), message);
        pipe.flush();
      },
      received: (message) => message.kind === "status" && finish(JSON.parse(message.json) as NodeStatus),
      closed: (_pipe, reason) => finish(reason),
    });
  });
}
