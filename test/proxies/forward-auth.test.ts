// The shipped configs in the real servers. Only their addresses, their key and the trusted certificate are replaced.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, readFileSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { createServer } from "node:https";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { describe, expect, it, onTestFinished } from "vitest";
import { outcomes, times } from "../support/client.ts";
import { deploy, freePort, scratchFolder, serveOnLoopback } from "../support/node/deployment.ts";
import { MASTER_KEY } from "../support/secrets.ts";

const SERVERS = {
  nginx: {
    file: "nginx.conf",
    wrap: (config, folder) => {
      const scratch = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((use) => `${use}_temp_path ${folder};`);
      return `daemon off; pid ${folder}/pid; events {} http { access_log off; ${scratch.join(" ")}\n${config} }`;
    },
    command: (path) => ["nginx", "-e", "stderr", "-c", path],
  },
  caddy: {
    file: "Caddyfile",
    wrap: (config) => `{\n admin off\n default_bind 127.0.0.1\n}\n${config}`,
    command: (path) => ["caddy", "run", "--adapter", "caddyfile", "--config", path],
  },
};

function selfSigned(folder, name) {
  const [key, cert] = [join(folder, `${name}.key`), join(folder, `${name}.pem`)];
  const subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost"];
  execFileSync("openssl", ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", cert, ...subject], {
    stdio: "ignore",
  });
  return { path: cert, httpsKey: readFileSync(key, "utf8"), httpsCert: readFileSync(cert, "utf8") };
}

async function behind({ file, wrap, command }, { trustKeyward = true, standIn } = {}) {
  const folder = scratchFolder();
  chmodSync(folder, 0o755);
  const { path: certificate, ...https } = selfSigned(folder, "keyward");
  const trusted = trustKeyward ? certificate : selfSigned(folder, "another").path;
  const keyward = await deploy({ RATE_LIMIT_MAX_REQUESTS: "10", CACHE_LEASE_MS: "100" }, { shared: https });
  const proxyKey = (await keyward.createKey({ scopes: ["Keys.Verify"] })).key;
  const received = [];
  const api = await serveOnLoopback(async (incoming, response) => {
    received.push({ url: incoming.url, headers: incoming.headers, body: await text(incoming) });
    response.end("from the API");
  });

  const port = await freePort();
  const asked = standIn
    ? await serveOnLoopback(createServer({ key: https.httpsKey, cert: https.httpsCert }, standIn(keyward)))
    : undefined;
  const keywardPort = new URL(asked?.origin ?? keyward.edgeOrigin).port;
  const config = readFileSync(`examples/proxies/${file}`, "utf8")
    .replaceAll("keyward.example.com:443", `127.0.0.1:${keywardPort}`)
    .replaceAll("//keyward.example.com", `//localhost:${keywardPort}`)
    .replaceAll("keyward.example.com", "localhost")
    .replaceAll("127.0.0.1:8080", `127.0.0.1:${port}`)
    .replaceAll("127.0.0.1:3000", new URL(api.origin).host)
    .replaceAll("YOUR_PROXY_KEY", proxyKey)
    .replaceAll("/etc/ssl/certs/ca-certificates.crt", trusted);
  writeFileSync(join(folder, file), wrap(config, folder));
  const [program, ...options] = command(join(folder, file));
  const env = {
    PATH: `${process.env.PATH}:/usr/sbin`,
    HOME: folder,
    KEYWARD_PROXY_KEY: proxyKey,
    SSL_CERT_FILE: trusted,
  };
  const server = spawn(program, options, { env, stdio: "ignore" });
  await once(server, "spawn");
  onTestFinished(async () => {
    if (server.kill()) await once(server, "exit");
  });

  /** Each loopback address is another client. */
  async function send(path, { from = "127.0.0.2", key, method = "GET", headers, body } = {}) {
    const outgoing = request({
      host: "127.0.0.1",
      port,
      path,
      method,
      localAddress: from,
      agent: false,
      headers: { ...(key && { "x-api-key": key }), ...headers },
    });
    const [response] = await once(outgoing.end(body), "response");
    return { outcome: response.statusCode, headers: response.headers, text: await text(response) };
  }
  await expect.poll(() => send("/", { from: "127.0.0.99" }), { timeout: 20_000 }).toBeDefined();
  return { keyward, send, received };
}

describe.each(Object.entries(SERVERS))("%s", (_, server) => {
  it("passes on the true identity and no forged one, and refuses with 401 and 403", async () => {
    const { keyward, send, received } = await behind(server);
    const { id, key } = await keyward.createKey({ scopes: ["a", "b"] });
    const forged = {
      "x-keyward-role": "Administrator",
      "x-keyward-organization": "other",
      "x-keyward-plan": "other",
      x_keyward_owner: "other",
      "x-keyward-client-ip": "192.0.2.1",
    };

    expect(await send("/books?page=2", { key, headers: forged })).toMatchObject({ outcome: 200, text: "from the API" });
    expect(received[0]).toMatchObject({
      url: "/books?page=2",
      headers: {
        "x-keyward-key-id": id,
        "x-keyward-role": "Consumer",
        "x-keyward-scopes": "a,b",
        "x-keyward-owner": "owner",
        "x-forwarded-for": "127.0.0.2",
      },
    });
    expect(JSON.stringify(received[0].headers)).not.toMatch(/kw_|other|Administrator|\{http/);
    expect((await send("/books", { key: MASTER_KEY, method: "POST", body: "a new book" })).outcome).toBe(200);
    expect(received[1].body).toBe("a new book");

    const anonymous = await send("/books", { headers: forged });
    expect([anonymous.outcome, JSON.parse(anonymous.text).code, anonymous.headers["www-authenticate"]]).toEqual([
      401,
      "missing_key",
      'Bearer realm="keyward", Basic realm="keyward"',
    ]);
    // The proxy hides the User-Agent, and a browser must still get no password prompt.
    const browser = await send("/books", { headers: { "user-agent": "Mozilla/5.0", "sec-fetch-mode": "navigate" } });
    expect(browser.headers["www-authenticate"]).toBe('Bearer realm="keyward"');
    expect((await send("/books", { key, method: "POST", headers: { "x-forwarded-method": "GET" } })).outcome).toBe(403);
    expect((await send("/admin/x", { key, headers: { "x-forwarded-uri": "/books" } })).outcome).toBe(403);
    expect((await send("/books/../admin/x", { key })).outcome).toBe(400);
    const handshake = { connection: "upgrade", upgrade: "websocket", "sec-websocket-key": "AAAAAAAAAAAAAAAAAAAAAA==" };
    expect((await send("/books", { key, headers: handshake })).outcome).toBe(403);
    expect(received).toHaveLength(2);
  });

  it("passes on the customer's plan in place of a forged one", async () => {
    const { keyward, send, received } = await behind(server);
    await keyward.succeed("put", "/keyward/plans/free", { name: "Free", rateLimit: { limit: 9, windowSeconds: 60 } });
    const { id } = await keyward.succeed("post", "/admin/organizations", { name: "Acme", planId: "free" });
    const { key } = await keyward.createKey({ organizationId: id });
    await send("/books", { key, headers: { "x-keyward-plan": "pro" } });
    expect(received).toMatchObject([{ headers: { "x-keyward-organization": id, "x-keyward-plan": "free" } }]);
  });

  it("limits and bans one client and leaves the others alone", async () => {
    const { keyward, send } = await behind(server);
    const { key } = await keyward.createKey();
    const burst = await times(12, () => send("/books", { key }));
    expect(outcomes(burst)).toEqual({ 200: 10, 429: 2 });
    expect(Number(burst.find(({ outcome }) => outcome === 429).headers["retry-after"])).toBeGreaterThan(0);

    // The guesser shares the proxy's own address, and claims another's.
    const guesser = { from: "127.0.0.1", headers: { "x-keyward-client-ip": "127.0.0.3" } };
    expect(outcomes(await times(5, () => send("/books", { ...guesser, key: "wrong" })))).toEqual({ 401: 5 });
    expect(JSON.parse((await send("/books", { ...guesser, key })).text).code).toBe("ip_banned");
    expect((await send("/books", { from: "127.0.0.3", key })).outcome).toBe(200);
  });

  it("asks over one connection, under Keyward's host name and its own User-Agent", async () => {
    const questions = [];
    // Relays Keyward's real answer, since whether a connection is kept depends on its status and its length.
    const standIn = (keyward) => async (incoming, response) => {
      const { url, headers, socket } = incoming;
      questions.push({ socket, host: headers.host.split(":")[0], agent: headers["user-agent"] });
      const relayed = Object.entries(headers).filter(([name]) => name.startsWith("x-"));
      const answer = await keyward.call(url, { headers: Object.fromEntries(relayed) });
      const kept = [...answer.headers].filter(([name]) => name.startsWith("x-") || name === "content-length");
      response.writeHead(answer.status, Object.fromEntries(kept)).end(answer.text);
    };
    const { keyward, send, received } = await behind(server, { standIn });
    const { key } = await keyward.createKey();
    questions.length = 0;
    const headers = { "user-agent": "Python-urllib/3.12" };
    for (let count = 0; count < 4; count++) expect((await send("/books", { key, headers })).outcome).toBe(200);
    expect(questions.map(({ host, agent }) => `${host} ${agent}`)).toEqual(
      Array(4).fill("localhost keyward-forward-auth"),
    );
    expect(new Set(questions.map(({ socket }) => socket)).size).toBe(1);
    expect(received[0].headers["user-agent"]).toBe("Python-urllib/3.12");
  });

  it("lets nothing through when Keyward's certificate is not trusted", async () => {
    const { send, received } = await behind(server, { trustKeyward: false });
    expect((await send("/books", { key: MASTER_KEY })).outcome).toBeGreaterThanOrEqual(500);
    expect(received).toEqual([]);
  });
});
