import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { deploy, serveOnLoopback } from "../../support/node/deployment.ts";
import { MASTER_KEY } from "../../support/secrets.ts";

const PATIENCE = { timeout: 30_000 };

const NAMES = ["chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome.exe"];
const OFFLINE_FLAGS = [
  "--disable-gpu",
  "--disable-quic",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

function findChromium() {
  const onPath = (process.env.PATH ?? "").split(delimiter).flatMap((folder) => NAMES.map((name) => join(folder, name)));
  const found = process.env.CHROMIUM_PATH || onPath.find((path) => existsSync(path));
  if (!found) throw new Error("Chromium is not on PATH. Install it, or set CHROMIUM_PATH.");
  return found;
}

let browser = null;
beforeAll(async () => {
  browser = await chromium.launch({ executablePath: findChromium(), args: OFFLINE_FLAGS });
});
afterAll(() => browser?.close());

/** Keyward in front of an upstream that records the headers it is sent, and fails on any path that ends in /outage. */
export async function deployWithUpstream(settings = {}) {
  const upstreamSaw = [];
  const upstream = await serveOnLoopback((request, response) => {
    upstreamSaw.push(request.headers);
    if (request.url.endsWith("/outage")) response.statusCode = 503;
    response.end("from the upstream");
  });
  return { ...(await deploy({ UPSTREAM_URL: upstream.origin, ...settings })), upstreamSaw };
}

/** A fresh browser profile. The test fails on a script error, a breach of the CSP, a dialog or a call to another host. */
export async function openBrowser(keyward, options = {}) {
  const context = await browser.newContext({
    baseURL: `${keyward.edgeOrigin}/keyward/console/`,
    viewport: { width: 1440, height: 900 },
    timezoneId: "UTC",
    ...options,
  });
  context.setDefaultTimeout(PATIENCE.timeout);
  const faults = [];
  context.on("weberror", (fault) => faults.push(fault.error().message));
  context.on("console", (message) => /Content.Security.Policy/i.test(message.text()) && faults.push(message.text()));
  context.on("request", (request) => new URL(request.url()).hostname !== "127.0.0.1" && faults.push(request.url()));
  context.on("dialog", (dialog) => {
    faults.push(`dialog: ${dialog.message()}`);
    return dialog.dismiss();
  });
  onTestFinished(async () => {
    await context.close();
    expect(faults).toEqual([]);
  });
  return context.newPage();
}

/** Presses a button or a link, and waits for the page that it leads to. */
export async function press(page, name, role = "button") {
  await Promise.all([page.waitForEvent("load"), page.getByRole(role, { name, exact: true }).click()]);
}

export const follow = (page, name) => press(page, name, "link");

export const field = (page, label) => page.getByLabel(label, { exact: true });

export async function signIn(page, key = MASTER_KEY) {
  await field(page, "Key").fill(key);
  await press(page, "Sign in");
}

export async function signedInPage(keyward, key = MASTER_KEY, options = {}) {
  const page = await openBrowser(keyward, options);
  await page.goto("sign-in");
  await signIn(page, key);
  return page;
}

/** Waits for the element's text to pass the matcher that follows. */
export const expectText = (locator) => expect.poll(() => locator.innerText(), PATIENCE);
