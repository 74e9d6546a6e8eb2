import { once } from "node:events";
import { get } from "node:http";
import express from "express";
import { expect, it } from "vitest";
import { deploy, serveOnLoopback } from "../support/node/deployment.ts";

it("Express answers a conditional GET with 304, and each key still gets its own reply", async () => {
  const modified = new Date(0).toUTCString();
  const app = express().get("/me.json", (request, response) => {
    response.set({ "cache-control": "max-age=60", "last-modified": modified }).json(request.get("x-keyward-key-id"));
  });
  const { edgeOrigin, createKey } = await deploy({ UPSTREAM_URL: (await serveOnLoopback(app)).origin });
  const [first, second] = [await createKey(), await createKey()];
  // Not fetch, which adds no-cache to a conditional request itself.
  async function ask({ key }, headers) {
    const [response] = await once(
      get(`${edgeOrigin}/me.json`, { headers: { "x-api-key": key, ...headers } }),
      "response",
    );
    return response.resume();
  }
  const { etag } = (await ask(first)).headers;
  expect((await ask(first, { "if-none-match": etag })).statusCode).toBe(304);
  expect((await ask(first, { "if-modified-since": modified })).statusCode).toBe(304);
  expect((await ask(first, { "if-none-match": etag, "cache-control": "no-cache" })).statusCode).toBe(200);
  expect((await ask(second, { "if-none-match": etag })).statusCode).toBe(200);
});
