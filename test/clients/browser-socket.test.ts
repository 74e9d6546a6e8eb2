import { expect, it } from "vitest";
import { openBrowser } from "../browser/support/browser.ts";
import { serveOnLoopback } from "../support/node/deployment.ts";
import { modelServer, PROVIDER_KEYS } from "./support/model-server.ts";
import { expectClientToCope, followRecipe } from "./support/recipe.ts";

/** A page on another origin. `open` gives the socket's echo and its subprotocol, or throws what the browser logged. */
async function pageAndGateway() {
  const keyward = await followRecipe("shared-llm-key", modelServer, PROVIDER_KEYS);
  const site = await serveOnLoopback((_, response) => response.writeHead(200, { "content-type": "text/html" }).end());
  const page = await openBrowser(keyward);
  await page.goto(site.origin);
  const logged = [];
  page.on("console", (message) => message.text().startsWith("WebSocket") && logged.push(message.text()));
  async function open(subprotocols, query = "") {
    const address = `${keyward.edgeOrigin.replace("http", "ws")}/openai/v1/realtime${query}`;
    const opened = await page.evaluate(
      (given) =>
        new Promise((resolve) => {
          const socket = new WebSocket(...given);
          socket.onopen = () => socket.send("hello");
          socket.onerror = () => resolve(null);
          socket.onmessage = ({ data }) => {
            resolve({ data, protocol: socket.protocol });
            socket.close();
          };
        }),
      [address, subprotocols],
    );
    if (opened) return opened;
    await expect.poll(() => logged.length).toBe(1);
    throw new Error(logged.pop());
  }
  return { keyward, open };
}

const offering = (key) => ["realtime", `openai-insecure-api-key.${key}`];

it("a browser's WebSocket opens with a key in its subprotocol, and fails on each refusal", async () => {
  const { keyward, open } = await pageAndGateway();
  const shows = { revoked: /Authentication failed/, limited: /code: 429/, spent: /code: 429/, slow: /code: 502/ };
  await expectClientToCope(keyward, async (key) => (await open(offering(key))).data, { shows });
});

it("it opens beside access_token and with the key as its only subprotocol, and wrong keys ban nobody", async () => {
  const { keyward, open } = await pageAndGateway();
  const { key } = await keyward.createKey();
  const wrong = key.slice(0, -6).concat("000000");
  for (let guess = 0; guess < 6; guess++) await expect(open(offering(wrong))).rejects.toThrow(/Authentication failed/);
  expect(await open(offering(key), `?access_token=${key}`)).toEqual({ data: "hello", protocol: "realtime" });
  expect(await open([key])).toEqual({ data: "hello", protocol: key });
  expect(JSON.stringify(keyward.upstream.requests)).not.toContain(key);
});
