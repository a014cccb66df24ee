// A user's program, which .ci/install compiles against the installed package. It is never run.
import { connect, type Entry, LedgeError, type Store, VersionConflict } from "ledge-store";
import { type CloudStore, connect as connectCloud } from "ledge-store/cloud";

const store: Store = await connect({ gateways: ["mqtt://127.0.0.1:1883"] });
const cloud: CloudStore = await connectCloud({ workers: ["mqtt://127.0.0.1:1983"] });

try {
  const { version } = await store.put("valve", "open", { ifAbsent: true });
  await store.put("valve", new Uint8Array(1), { ifVersion: version });
} catch (error) {
  if (error instanceof VersionConflict) error.current satisfies Entry | null;
  // @ts-expect-error There is no such code.
  if (error instanceof LedgeError && error.code === "NO_SUCH_CODE") throw error;
}
for await (const change of store.watch("#")) change.deleted satisfies boolean;
for await (const past of cloud.history("valve")) past.text() satisfies string;

// @ts-expect-error A value is text or bytes.
await store.put("valve", 1);
// @ts-expect-error A key may have no value.
(await store.get("valve")).text();
// @ts-expect-error A version is text.
(await cloud.get("valve"))?.version satisfies number | undefined;
// @ts-expect-error The cloud is read-only.
await cloud.put("valve", "shut");
// @ts-expect-error A cloud reader connects to workers.
await connectCloud({ gateways: [] });
