import { type Browser, chromium, type Page } from "playwright-core";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Cluster } from "../support/cluster.js";
import { range, until } from "../support/wait.js";

let cluster: Cluster;
let store: Awaited<ReturnType<Cluster["connect"]>>;
let browser: Browser;
let page: Page;
const faults = [];

const shows = (selector, text) => page.locator(selector).filter({ hasText: text }).first().waitFor();
const plotted = (count) => page.locator(`#plot[data-points="${count}"] canvas`).waitFor();

async function find(text) {
  await page.getByRole("searchbox").fill(text);
  await page.getByRole("treeitem").filter({ hasText: text }).click();
}

beforeAll(async () => {
  cluster = await Cluster.start({ gateways: 1, workers: 5, flags: ["--history", "lab/#"] });
  store = await cluster.connect();
  browser = await chromium.launch({ executablePath: "/usr/bin/chromium" });
  page = await browser.newPage();
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => /Content Security|Trusted/.test(message.text()) && faults.push(message.text()));
  await page.goto(cluster.httpUrl("w1", "/"));
});

afterAll(async () => {
  await browser?.close();
  await cluster?.destroy();
});

test("an empty cluster says so, and its first readings are charted without a click", async () => {
  await shows("#no-rows", "No keys yet");
  for (const at of range(3)) await store.put("lab/oven", JSON.stringify({ temperature: 180 + at, fan: { rpm: at } }));
  await plotted(3);
  await shows("#chart-note", "Low 180 · High 182");
});

test("a key is found among many, changes live, and survives a reload", async () => {
  await Promise.all(range(700).map((at) => store.put(`bulk/${at}`, "x")));
  await store.put("line1/valve", "open");
  await store.flush();
  await find("line1/valve");
  await shows("#value", "open");
  await store.put("line1/valve", "shut");
  await shows("#value", "shut");
  await shows(".glimpse", "shut");
  await page.reload();
  await shows("#value", "shut");
});

test("the keyboard alone reaches a key and another of its fields", async () => {
  await page.keyboard.press("/");
  await page.keyboard.type("OVEN");
  await shows(".row", "lab/oven");
  for (const key of ["ArrowDown", "Enter"]) await page.keyboard.press(key);
  await shows("#chart-title", "temperature");
  await page.getByRole("button", { name: "fan.rpm" }).press("Enter");
  await shows("#chart-note", "Low 0 · High 2");
});

test("HTML in a key, a value and a field's name shows as text", async () => {
  const html = "<img src=x onerror=alert(1)><b>bold";
  await store.put(html, JSON.stringify({ [html]: 1, note: html }));
  await store.flush();
  await find(html);
  for (const selector of ["h1", "#value", "#chart-title", ".glimpse"]) await shows(selector, html);
  expect(await page.locator("main img").count()).toBe(0);
});

test("a binary value is a hex dump, a long number keeps its digits, and a deletion is said", async () => {
  await store.put("raw/..", Uint8Array.of(0, 255, 65));
  await store.flush();
  await find("raw/..");
  await shows("#value", "00 ff 41");
  await store.put("raw/..", '{"id":12345678901234567891}');
  await shows("#value", '"id": 12345678901234567891');
  await store.delete("raw/..");
  await shows("#no-value", "This key has no value");
});

test("the tree's pages give each child once, and a series keeps its extremes", async () => {
  const get = async (path, query) =>
    (await fetch(cluster.httpUrl("w2", `${path}?${new URLSearchParams(query)}`))).json();
  const children = async (prefix) => {
    const paths = [];
    for (let after = ""; after !== null; ) {
      const answer = await get("/v1/tree", { prefix, after, limit: 2 });
      paths.push(...answer.children.map((child) => child.key ?? child.branch));
      after = answer.next;
    }
    return paths;
  };
  for (const key of ["t", "t-", "t/", "t//x", "t/a", "t/a-", "t/a/1", "t/a/2", "t/gone/1", "t0"])
    await store.put(key, "1");
  await store.delete("t/gone/1");
  await Promise.all(range(5000).map((at) => store.put("lab/spike", at === 1234 ? "99" : `${at % 7}`)));
  await store.flush();
  expect(await children("t/")).toEqual(["t/", "t//", "t/a", "t/a-", "t/a/"]);
  expect((await children("")).slice(1)).toEqual(["bulk/", "lab/", "line1/", "t", "t-", "t/", "t0"]);
  const { values, downsampled } = await get("/v1/series/lab/spike", { points: 10 });
  expect([Math.min(...values), Math.max(...values), values.length <= 10, downsampled]).toEqual([0, 99, true, true]);
  expect((await get("/v1/tree", { prefix: "t" })).code).toBe("INVALID_ARGUMENT");
});

test("a killed worker is marked down, and a silent site is announced", async () => {
  await page.getByRole("link", { name: "Cluster" }).click();
  await shows('[data-node="w5"]', "Up");
  await cluster.kill("w5");
  await shows('[data-node="w5"]', "Down");
  await cluster.closeClients();
  await cluster.kill("g1");
  await shows("#banner", "The site has gone quiet");
  await cluster.kill("w1");
  await until("the page knows", async () => (await page.textContent("#health")) === "Disconnected");
  expect(faults).toEqual([]);
});
