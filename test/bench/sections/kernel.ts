import { atLeast, comparison } from "../rows.js";

export async function kernel() {
  const { measureCode } = await import("../code.js");
  return (await measureCode()).flatMap(({ measure, unit, ours, reference, isal }) => {
    const versus = (against, value, target?) =>
      comparison(measure, unit, [{ value: ours }], against, [{ value }], target);
    return [versus("plain JavaScript", reference, atLeast(8)), ...(isal ? [versus("ISA-L", isal)] : [])];
  });
}
