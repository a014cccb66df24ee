/** What the page shows. It lives in the URL's fragment, so links, reloads and the back button keep it. */
export interface Place {
  readonly view?: string | undefined;
  readonly key?: string | undefined;
  readonly field?: string | undefined;
  readonly range?: string | undefined;
}

export function currentPlace(): Place {
  return Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
}

export function linkTo(change: Place): string {
  const parts = Object.entries({ ...currentPlace(), ...change }).filter(([, value]) => value !== undefined);
  return `#${new URLSearchParams(parts as string[][]).toString().replaceAll("%2F", "/")}`;
}

export function go(change: Place): void {
  location.hash = linkTo(change);
}
