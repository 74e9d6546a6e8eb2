// What only real sockets show: compression, and a client that hangs up.
import { once } from "node:events";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { createBrotliCompress, createGzip } from "node:zlib";
import { expect, it } from "vitest";
import { CLIENT_IP } from "../support/client.ts";
import { anthropicEvents, chatChunks, serverSentEvent } from "../support/llm-replies.ts";
import { deploy, serveOnLoopback } from "../support/node/deployment.ts";

const SSE = { "content-type": "text/event-stream" };

async function meteredGateway(hold, handler) {
  const upstream = await serveOnLoopback(handler);
  const keyward = await deploy({ UPSTREAM_URL: upstream.origin, CACHE_LEASE_MS: "50" });
  await keyward.setPolicy([{ path: "/v1/*", role: "Consumer", meter: "llm", cost: hold }]);
  const { key } = await keyward.createKey({ quota: { limit: 10_000, period: "total" } });
  const headers = { "x-api-key": key, "cf-connecting-ip": CLIENT_IP, "accept-encoding": "zstd, br, gzip" };
  return {
    async post(path, body = '{"stream":true}') {
      const [response] = await once(request(keyward.origin + path, { method: "POST", headers }).end(body), "response");
      return response.setEncoding("utf8");
    },
    used: async () => (await keyward.as(key).get("/keyward/me")).body.quota.used,
  };
}

it.each([
  ["gzip", createGzip],
  ["br", createBrotliCompress],
])("reads a stream that the upstream compresses with %s, and passes it on as it comes", async (encoding, compress) => {
  const [first, ...rest] = chatChunks(["hel", "lo"], 321, true).map((chunk) => serverSentEvent(chunk));
  const compressor = compress();
  const { post, used } = await meteredGateway(500, (_, response) => {
    compressor.pipe(response.writeHead(200, { ...SSE, "content-encoding": encoding }));
    compressor.write(first);
    compressor.flush();
  });
  const response = await post("/v1/chat/completions");
  await once(response, "readable");
  compressor.end(rest.join(""));
  const asAsked = chatChunks(["hel", "lo"], 321, false).map((chunk) => serverSentEvent(chunk));
  expect([await text(response), await used()]).toEqual([asAsked.join(""), 321]);
});

it.each(["client", "upstream"])("charges a running total above the hold when the %s hangs up", async (side) => {
  const answering = Promise.withResolvers();
  const { post, used } = await meteredGateway(2, (_, response) => {
    response.writeHead(200, SSE).write(serverSentEvent(anthropicEvents([], 99)[0]));
    // The runtime notices a hang-up when it next writes.
    const pings = setInterval(() => response.write(": ping\n\n"), 50);
    response.on("close", () => clearInterval(pings));
    answering.resolve(response);
  });
  const client = (await post("/v1/messages")).on("error", () => {});
  const upstream = await answering.promise;
  await once(client, "data");
  ({ client, upstream })[side].destroy();
  await expect.poll(used).toBe(6);
  await expect.poll(() => upstream.destroyed).toBe(true);
});

it("a request that cannot be metered is refused, and costs nothing", async () => {
  const { post, used } = await meteredGateway(500, (_, response) => response.end());
  const response = await post("/v1/chat/completions", '{"stream":"yes"}');
  expect([response.statusCode, await text(response)]).toEqual([400, expect.stringContaining("true or false")]);
  await expect.poll(used).toBe(0);
});
