import { atLeast, comparison } from "../rows.js";

export async function kernel() {
  const { measureCode } = await import("../code.js");
  return (await measureCode()).flatMap(({ measure, unit, ours, reference, isal, isLarge }) => {
    const versus = (against, value, target?) =>
      comparison(measure, unit, [{ value: ours }], against, [{ value }], target);
    return [
      versus("plain JavaScript", reference, isLarge ? atLeast(8) : undefined),
      ...(isal ? [versus("ISA-L", isal)] : []),
    ];
  });
}
