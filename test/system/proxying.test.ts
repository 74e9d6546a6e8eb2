import { once } from "node:events";
import { request } from "node:http";
import { buffer } from "node:stream/consumers";
import { gunzipSync, gzipSync } from "node:zlib";
import { HttpTransportType, HubConnectionBuilder, LogLevel } from "@microsoft/signalr";
import { describe, expect, it, onTestFinished } from "vitest";
import { launch, originOf, worker } from "../../scripts/workerd.ts";
import { CLIENT_IP } from "../support/client.ts";
import { deploy, freePort, serveOnLoopback } from "../support/node/deployment.ts";
import { MASTER_KEY } from "../support/secrets.ts";

async function inFrontOf(handler, settings) {
  const upstream = await serveOnLoopback(handler);
  return {
    ...(await deploy({ UPSTREAM_URL: `${upstream.origin}/base/`, CACHE_LEASE_MS: "100", ...settings })),
    upstream,
  };
}

/** Unlike fetch, this neither decompresses nor waits for the request's body to end. */
function rawRequest({ origin }, path, method, headers) {
  return request(origin + path, {
    method,
    headers: { "x-api-key": MASTER_KEY, "cf-connecting-ip": CLIENT_IP, ...headers },
  });
}

describe("over real HTTP", () => {
  it("passes on a redirect and its cookies, pointed back at the gateway", async () => {
    const keyward = await inFrontOf(({ url, headers }, response) => {
      response
        .writeHead(302, {
          location: `http://${headers.host}${url}/done`,
          "set-cookie": ["a=1", "b=2"],
          server: "secret/1.0",
        })
        .end();
    });
    const { status, headers } = await keyward.admin.post("/login", {});
    expect([status, headers.get("location"), headers.getSetCookie(), headers.get("server")]).toEqual([
      302,
      `${keyward.origin}/login/done`,
      ["a=1", "b=2"],
      null,
    ]);
  });

  it("keeps gzip, ranges and HEAD in agreement with their headers", async () => {
    const content = "0123456789".repeat(500);
    const keyward = await inFrontOf(({ headers }, response) => {
      if (headers.range)
        return response.writeHead(206, { "content-range": "bytes 2-4/5000", "content-length": 3 }).end("234");
      const packed = gzipSync(content);
      response.writeHead(200, { "content-encoding": "gzip", "content-length": packed.length }).end(packed);
    });
    const [packed] = await once(rawRequest(keyward, "/file", "GET", { "accept-encoding": "gzip" }).end(), "response");
    expect([packed.headers["content-encoding"], gunzipSync(await buffer(packed)).toString()]).toEqual([
      "gzip",
      content,
    ]);
    const part = await keyward.admin.get("/file", undefined, { range: "bytes=2-4" });
    expect([part.status, part.headers.get("content-range"), part.text]).toEqual([206, "bytes 2-4/5000", "234"]);
    const head = await keyward.call("/file", { method: "HEAD", key: MASTER_KEY });
    expect([head.status, head.text]).toEqual([200, ""]);
  });

  it("streams a body to the upstream before it has ended, and keeps a large one's length", async () => {
    const firstChunk = Promise.withResolvers();
    const keyward = await inFrontOf(async (incoming, response) => {
      let size = 0;
      for await (const chunk of incoming) {
        size += chunk.length;
        firstChunk.resolve();
      }
      response.end(`${size} of ${incoming.headers["content-length"]}`);
    });
    const upload = rawRequest(keyward, "/upload", "PUT", { "content-length": 20_000_005 });
    upload.write("early");
    await firstChunk.promise;
    const [response] = await once(upload.end(Buffer.alloc(20_000_000)), "response");
    expect((await buffer(response)).toString()).toBe("20000005 of 20000005");
  });

  it("refuses a GET whose body it would lose, and forwards one that only declares a body", async () => {
    const keyward = await inFrontOf((_, response) => response.end("found"));
    const search = async (headers, body) => {
      const [response] = await once(rawRequest(keyward, "/index/_search", "GET", headers).end(body), "response");
      return `${response.statusCode} ${await buffer(response)}`;
    };
    const chunked = { "transfer-encoding": "chunked" };
    for (const headers of [{ "content-length": 2 }, chunked])
      expect(await search(headers, "{}")).toMatch(/^400 .*Use POST/);
    for (const headers of [{ "content-length": 0 }, chunked]) expect(await search(headers)).toBe("200 found");
  });

  it("answers 502 for an upstream that is down or silent, and logs no query", async () => {
    const silent = await inFrontOf(() => {}, { UPSTREAM_TIMEOUT_SECONDS: "0.3" });
    const down = await deploy({ UPSTREAM_URL: `http://127.0.0.1:${await freePort()}` });
    for (const [keyward, error, shouldRetry, detail] of [
      [silent, "http_response_timeout", "false", /0.3 s.*UPSTREAM_TIMEOUT_SECONDS.*timeoutSeconds/],
      [down, "destination_unavailable", null, /could not be reached/],
    ]) {
      const { outcome, headers, body } = await keyward.admin.get("/books?password=hunter2");
      expect([outcome, headers.get("proxy-status"), headers.get("x-should-retry"), body.detail]).toEqual([
        "502 bad_gateway",
        `keyward; error=${error}`,
        shouldRetry,
        expect.stringMatching(detail),
      ]);
      await expect.poll(() => keyward.logs.join()).toContain("upstream_failed");
      expect(keyward.logs.join()).not.toContain("hunter2");
    }
  });

  it("delivers server-sent events as they come, and keeps open a stream that an ephemeral key opened", async () => {
    const streams = [];
    const keyward = await inFrontOf((_, response) => {
      response.writeHead(200, { "content-type": "text/event-stream" }).write("data: first\n\n");
      streams.push(response);
    });
    await keyward.setPolicy([{ path: "/events", role: "Consumer", stream: true }]);
    expect((await keyward.call("/events")).outcome).toBe("401 missing_key");
    const token = (await keyward.succeed("post", "/api/admin/auth/ephemeral-master-key")).ephemeralMasterKey;
    const events = (await keyward.send(`/events?access_token=${token}`)).body
      .pipeThrough(new TextDecoderStream())
      .getReader();
    expect((await events.read()).value).toBe("data: first\n\n");
    expect((await keyward.call(`/events?access_token=${token}`)).status).toBe(401);
    streams[0].end("data: second\n\n");
    expect((await events.read()).value).toBe("data: second\n\n");
  });
});

// Echoes on /socket, and speaks enough of SignalR's JSON protocol on /hub. Both report the role and URL that they saw.
const SOCKET_SERVER = `export default { fetch(request) {
  const { pathname } = new URL(request.url);
  if (pathname === "/hub/negotiate") {
    const availableTransports = [{ transport: "WebSockets", transferFormats: ["Text"] }];
    return Response.json({ negotiateVersion: 1, connectionId: "c", connectionToken: "t", availableTransports });
  }
  const seen = JSON.stringify([request.url, ...request.headers]);
  const role = request.headers.get("x-keyward-role");
  const [client, server] = Object.values(new WebSocketPair());
  server.accept();
  server.addEventListener("close", () => server.close());
  server.addEventListener("message", ({ data }) => {
    if (pathname === "/socket") return server.send(JSON.stringify({ data, role, seen }));
    const message = JSON.parse(data.slice(0, -1));
    if (message.protocol) server.send("{}\\x1e");
    if (message.type === 1) server.send(JSON.stringify({ type: 3, invocationId: message.invocationId, result: { data: message.arguments[0], role, seen } }) + "\\x1e");
  });
  return new Response(null, { status: 101, webSocket: client });
} }`;

describe.each(["UPSTREAM_URL", "a service binding"])("sockets through %s", (way) => {
  async function socketGateway() {
    const upstream = worker("sockets", SOCKET_SERVER);
    const separate = way === "UPSTREAM_URL" && (await launch([upstream]));
    if (separate) onTestFinished(() => separate.dispose());
    const keyward = separate
      ? await deploy({ UPSTREAM_URL: await originOf(separate, "sockets"), CACHE_LEASE_MS: "100" })
      : await deploy(
          { CACHE_LEASE_MS: "100" },
          { workers: [upstream], options: { serviceBindings: { UPSTREAM: "sockets" } } },
        );
    await keyward.setPolicy([
      { path: "/hub/*", role: "Consumer", stream: true },
      { path: "/socket", role: "Consumer", stream: true },
    ]);
    return { ...keyward, key: (await keyward.createKey()).key };
  }

  it("a plain WebSocket works with a key, and not without", async () => {
    const { edgeOrigin, key } = await socketGateway();
    const address = `${edgeOrigin.replace("http", "ws")}/socket`;
    const socket = new WebSocket(`${address}?access_token=${key}`);
    await once(socket, "open");
    socket.send("hello");
    const reply = JSON.parse((await once(socket, "message"))[0].data);
    socket.close();
    expect(reply).toEqual({ data: "hello", role: "Consumer", seen: expect.not.stringContaining(key) });
    const refused = new WebSocket(address);
    expect(
      await new Promise((resolve) =>
        Object.assign(refused, { onopen: () => resolve("open"), onerror: () => resolve("refused") }),
      ),
    ).toBe("refused");
  });

  it("the SignalR client works with a key or an ephemeral key, and not without", async () => {
    const { edgeOrigin, key, succeed } = await socketGateway();
    async function echo(token, options) {
      const connection = new HubConnectionBuilder()
        .withUrl(`${edgeOrigin}/hub`, { accessTokenFactory: () => token, ...options })
        .configureLogging(LogLevel.None)
        .build();
      await connection.start();
      return connection.invoke("Echo", "hello").finally(() => connection.stop());
    }
    const token = (await succeed("post", "/api/admin/auth/ephemeral-master-key")).ephemeralMasterKey;
    const direct = { skipNegotiation: true, transport: HttpTransportType.WebSockets };
    expect(await echo(key)).toEqual({ data: "hello", role: "Consumer", seen: expect.not.stringContaining(key) });
    expect(await echo(token, direct)).toEqual({
      data: "hello",
      role: "Administrator",
      seen: expect.not.stringContaining(token),
    });
    await expect(echo("")).rejects.toThrow(/401/);
    await expect(echo(token, direct)).rejects.toThrow();
  });
});
