import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { checkHistory, checkRegister, type Operation } from "../check/linearizability.js";

type Span = [start: number, end?: number];

function write(value: string | null, [start, end]: Span, version?: string): Operation {
  return { key: "valve", kind: "write", client: "ana", value, version, start, end };
}

function read(value: string | null, [start, end]: Span, version?: string): Operation {
  return { key: "valve", kind: "read", client: "ben", value, version, start, end };
}

const verdict = (...history: Operation[]): string => checkHistory(history).join("\n");

describe("stories", () => {
  test("a stale read", () => {
    expect(verdict(write("shut", [0, 1]), write("open", [2, 3]), read("shut", [4, 5]))).toBe(
      `Key "valve": no order of writes fits: ana's write of "shut" (0 to 1) precedes ana's write of "open" (2 to 3), ` +
        `yet ana's write of "open" (2 to 3) precedes ben's read of "shut" (4 to 5).`,
    );
  });

  test("operations that touch are concurrent", () => {
    expect(verdict(write("shut", [0, 1]), write("open", [2, 3]), read("shut", [3, 5]))).toBe("");
  });

  test("a new-old inversion", () => {
    const writes = [write("shut", [0, 1]), write("open", [2, 9])];
    expect(verdict(...writes, read("shut", [3, 4]), read("open", [5, 6]))).toBe("");
    expect(verdict(...writes, read("open", [3, 4]), read("shut", [5, 6]))).toMatch("no order of writes fits");
  });

  test("an invented value, and one from the future", () => {
    expect(verdict(read("ajar", [0, 1]))).toMatch("nobody wrote");
    expect(verdict(read("open", [0, 1]), write("open", [2, 3]))).toMatch("ended before");
  });

  test("a lost write", () => {
    expect(verdict(write("open", [0, 1]), read(null, [2, 3], ""))).toMatch("the initial null precedes");
  });

  test("an unfinished write takes effect late or never, and an unfinished read says nothing", () => {
    const history = [write("open", [0]), write("shut", [1, 2]), read("shut", [3, 4]), read("ajar", [5])];
    expect(verdict(...history)).toBe("");
    expect(verdict(...history, read("open", [8, 9]))).toBe("");
  });

  test("a read of null must see the latest delete", () => {
    const history = [write(null, [0, 1], "1"), write("open", [2, 3], "2"), write(null, [4, 5], "3")];
    expect(verdict(...history, read(null, [6, 7], "3"))).toBe("");
    expect(verdict(...history, read(null, [6, 7], "1"))).toMatch("no order of writes fits");
  });

  test("an unfinished delete takes effect once, and only after it began", () => {
    const history = [write(null, [2]), read(null, [3, 4], "1"), write("open", [5, 6])];
    expect(verdict(...history)).toBe("");
    expect(verdict(...history, read(null, [7, 8], "3"))).toMatch("no delete can account");
    expect(verdict(read(null, [0, 1], "1"), write(null, [2]))).toMatch("no delete can account");
  });

  test("a device's delete has no version, and counts only until it is overwritten", () => {
    const history = [write(null, [0, 1]), read(null, [4, 5], "1")];
    expect(verdict(...history)).toBe("");
    expect(verdict(...history, write("open", [2, 3]))).toMatch("no delete can account");
  });

  test("plausible versions do not excuse a stale read", () => {
    const history = [write("shut", [0, 1], "1"), write("open", [2, 3], "2"), read("shut", [4, 5], "3")];
    expect(verdict(...history)).toMatch("no order of writes fits");
  });

  test("versions must follow real time and name one value each", () => {
    expect(verdict(write("shut", [0, 1], "2"), write("open", [2, 3], "1"))).toMatch("disagree with real time");
    expect(verdict(write("shut", [0, 1], "2"), read("shut", [2, 3], "1"))).toMatch("disagree with real time");
    expect(verdict(write("shut", [0, 3], "1"), write("open", [1, 2], "1"))).toMatch("names two values");
  });

  test("keys are independent", () => {
    expect(verdict(write("open", [0, 1]), { ...read(null, [2, 3], ""), key: "pump" })).toBe("");
  });

  test("a history that breaks the checker's assumptions does not pass", () => {
    expect(verdict(write("open", [0, 1]), write("open", [2, 3]))).toMatch("cannot be told from another write");
    expect(verdict(read(null, [0, 1]))).toMatch("without a version");
  });

  test("one stale read among 100,000 operations", () => {
    const history = Array.from({ length: 50_000 }, (_, step) => {
      const version = String(step).padStart(6, "0");
      const value = step % 4 === 0 ? null : `reading ${step}`;
      const written = step % 8 === 0 ? write(value, [step]) : write(value, [step, step + 9], version);
      return [written, read(value, [step, step + 5], version)];
    }).flat();
    expect(checkHistory(history)).toEqual([]);
    expect(checkHistory([...history, read("reading 49901", [49_990, 49_991])])).not.toEqual([]);
  });
});

/** Tries every order. With `byVersion`, a read of null must also name the delete that it saw. */
function bruteForce(history: Operation[], byVersion: boolean): boolean {
  const reported = history.filter(({ kind, value }) => kind === "write" && value === null).map((op) => op.version);

  function search(left: Operation[], value: string | null, version: string | undefined, taken: unknown[]): boolean {
    if (left.every(({ end }) => end === undefined)) return true;
    return left.some((next) => {
      if (left.some(({ end }) => end !== undefined && end < next.start)) return false;
      const rest = left.filter((other) => other !== next);
      if (next.kind === "write") return search(rest, next.value, next.version, taken);
      if (next.value !== value) return false;
      if (!byVersion || value !== null || next.version === version) return search(rest, value, version, taken);
      // The first reader of a versionless delete reveals its version.
      if (version !== undefined || taken.includes(next.version)) return false;
      return search(rest, value, next.version, [...taken, next.version]);
    });
  }
  return search(history, null, "", ["", ...reported]);
}

/** Few distinct times make ties common. Reads mostly pick real writes, so that both verdicts are common too. */
function randomHistories(deviceDeletes: boolean): Operation[][] {
  const draw = fc.noBias(fc.nat(2 ** 30));
  const draws = fc.sample(fc.array(draw, { minLength: 60, maxLength: 60 }), { seed: 1997, numRuns: 10_000 });
  return draws.map((numbers) => {
    const below = (limit: number): number => (numbers.pop() as number) % limit;
    const span = (): Span => {
      const start = below(10);
      return below(5) === 0 ? [start] : [start, start + below(6)];
    };
    const writes = Array.from({ length: 1 + below(4) }, (_, index) => {
      const [start, end] = span();
      const silent = end === undefined || (deviceDeletes && below(2) === 0);
      return write(below(2) === 0 ? null : `value ${index}`, [start, end], silent ? undefined : `${index}`);
    });
    const reads = Array.from({ length: 1 + below(4) }, () => {
      const index = below(8) === 0 ? below(6) - 1 : below(writes.length);
      const [start, end] = span();
      return read(
        writes[index]?.value ?? null,
        [start + 2, end === undefined ? end : end + 2],
        index < 0 ? "" : `${index}`,
      );
    });
    return [...writes, ...reads];
  });
}

describe("against brute force", () => {
  test("the verdicts are the same", () => {
    const histories = randomHistories(false);
    const passes = (history: Operation[]): boolean => checkRegister(history).length === 0;
    expect(histories.find((history) => passes(history) !== bruteForce(history, true))).toBeUndefined();
    const passRate = histories.filter(passes).length / histories.length;
    expect(passRate).toBeGreaterThan(0.25);
    expect(passRate).toBeLessThan(0.75);
  });

  test("finished deletes without versions cause no false alarm and hide no wrong value", () => {
    const misjudged = randomHistories(true).find((history) =>
      checkRegister(history).length === 0 ? !bruteForce(history, false) : bruteForce(history, true),
    );
    expect(misjudged).toBeUndefined();
  });
});
