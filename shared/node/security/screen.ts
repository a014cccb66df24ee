import type { Access } from "../../access.js";
import { innerPrefix, isInner, ownerOf } from "../../inner-keys.js";
import type { Message, Of } from "../../wire/messages.js";

/** Older ones are forgotten, and their client asks again. */
const openListingsMax = 1024;

function isUsersToWrite(key: string): boolean {
  return !isInner(key) || key.startsWith(innerPrefix("chunk"));
}

/** Holds one user's link to that user's rules, in both directions. Whatever is not named here is refused. */
export class Screen {
  private readonly listings = new Map<number, Of<"list">>();

  /** `askAgain` hands the node a request as though the user had sent it. */
  constructor(
    private readonly access: Access,
    private readonly askAgain: (message: Message) => void,
  ) {}

  allows(message: Message): boolean {
    const { access } = this;
    switch (message.kind) {
      case "ask-membership":
      case "ask-status":
      case "flush":
      case "unwatch":
      case "stop-reading":
        return true;
      case "ask-clock":
        return message.guards.length === 0;
      // A put-tag commits only what another gateway has already committed, so a reader may send it.
      case "put-tag":
      case "ask-tag":
      case "ask-data":
      case "ask-offer":
        return access.mayRead(message.key);
      case "put-data":
        return isUsersToWrite(message.key) && access.mayWrite(message.key);
      case "ballot":
        return isUsersToWrite(message.key) && access.mayWrite(message.key) && access.mayRead(message.key);
      case "list-inner":
        return !isInner(ownerOf(message.prefix)) && isInner(message.prefix) && access.mayRead(message.prefix);
      case "list":
        if (this.listings.set(message.id, message).size > openListingsMax)
          this.listings.delete(this.listings.keys().next().value as number);
        return access.mayFollow(message.filter);
      case "watch":
        return access.mayFollow(message.filter);
      default:
        return false;
    }
  }

  /** What the user may see of a message, if anything. */
  readonly outgoing = (message: Message): Message | undefined => {
    if (message.kind === "changed") return this.access.mayRead(message.key) ? message : undefined;
    return message.kind === "page" ? this.visiblePart(message) : message;
  };

  /** Even the place where a page ends would give a key's name away. */
  private visiblePart(page: Of<"page">): Of<"page"> | undefined {
    const { mayRead } = this.access;
    const request = this.listings.get(page.id);
    const entries = page.entries.filter(({ key }) => mayRead(key));
    const end = page.end === null || mayRead(page.end) ? page.end : entries.at(-1)?.key;
    if (end !== undefined) {
      this.listings.delete(page.id);
      return { ...page, entries, end };
    }
    if (request) this.askAgain({ ...request, after: page.end as string });
    return undefined;
  }
}
