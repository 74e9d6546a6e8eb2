import { buffer } from "node:stream/consumers";
import { expect, it } from "vitest";
import { checkHttps } from "../../src/cli/doctor/outside.ts";
import { keyward } from "../support/node/command.ts";
import { deploy, serveOnLoopback } from "../support/node/deployment.ts";
import { MASTER_KEY } from "../support/secrets.ts";

/** The exit code, and each check as "status: detail" by name. */
async function doctor(url, words = [], key = MASTER_KEY) {
  const { code, stdout } = await keyward(["doctor", "--json", ...words], {
    env: { KEYWARD_URL: url, KEYWARD_API_KEY: key },
  });
  const { checks } = JSON.parse(stdout);
  return { code, ...Object.fromEntries(checks.map(({ name, status, detail }) => [name, `${status}: ${detail}`])) };
}

/** Something in front of Keyward. `intercept` gives true if it has answered. */
async function inFrontOf({ edgeOrigin }, intercept) {
  const { origin } = await serveOnLoopback(async (request, response) => {
    if (intercept(request, response)) return;
    const { method, url, headers } = request;
    const body = method === "GET" ? undefined : await buffer(request);
    const reply = await fetch(edgeOrigin + url, { method, body, headers: { "x-api-key": headers["x-api-key"] ?? "" } });
    response.writeHead(reply.status).end(await reply.text());
  });
  return origin;
}

const like = (pattern) => expect.stringMatching(pattern);

it("changes nothing, tells an open upstream from a shielded one, and with --live times a key's life", async () => {
  const seen = [];
  const answering = (status) =>
    serveOnLoopback((request, response) => {
      seen.push(request.headers);
      response.writeHead(status).end();
    });
  const [open, shielded] = [await answering(200), await answering(403)];
  const deployment = await deploy({
    UPSTREAM_URL: open.origin,
    UPSTREAMS: `shop=${shielded.origin}`,
    CACHE_LEASE_MS: "100",
  });
  const { edgeOrigin, succeed } = deployment;
  expect(await doctor(edgeOrigin)).toMatchObject({
    code: 0,
    reachable: like(/^pass/),
    configured: like(/^pass/),
    "api clients": like(/^pass/),
    "setting names": like(/^pass/),
    "storage KEYWARD_FEED": like(/^pass/),
    "local-only settings": like(/^warn.*UPSTREAM_URL names this machine/),
    "upstream shop": like(/^pass/),
    "upstream without Keyward": like(/^warn.*skip Keyward/),
    "upstream shop without Keyward": like(/^pass/),
  });
  expect(JSON.stringify(seen)).not.toContain(MASTER_KEY);
  expect((await succeed("get", "/admin/audit")).items).toEqual([]);

  const { code, stdout } = await keyward(["doctor", "--live", "--url", edgeOrigin, "--api-key", MASTER_KEY]);
  expect([code, stdout]).toEqual([
    0,
    like(/PASS {2}live issue.*\d+ ms.*PASS {2}live use.*PASS {2}live revoke.*PASS {2}live refusal/s),
  ]);
  expect(stdout).not.toContain("kw_");
  expect((await succeed("get", "/admin/api-keys")).items).toMatchObject([{ status: "revoked", scopes: [] }]);

  const swallowsRevokes = await inFrontOf(
    deployment,
    ({ method }, response) => method === "DELETE" && response.writeHead(204).end(),
  );
  expect(await doctor(swallowsRevokes, ["--live"])).toMatchObject({
    code: 1,
    "live refusal": like(/^fail.*still worked/),
  });

  expect(await doctor(edgeOrigin, [], "")).toMatchObject({ code: 0, diagnostics: like(/^skip/) });
  expect(await doctor(edgeOrigin, ["--live"], "wrong")).toMatchObject({
    code: 1,
    diagnostics: like(/^fail.*invalid_key/),
  });
});

it("names what blocks API clients in front of a deployment, and a setting that stops it", async () => {
  const url = await inFrontOf(await deploy({ LOG_LEVEL: "loud" }), ({ headers }, response) => {
    if (headers["user-agent"].startsWith("Python-urllib")) return response.writeHead(403).end("error code: 1010");
    return (
      headers["user-agent"].startsWith("curl") && response.writeHead(403, { "cf-mitigated": "challenge" }).end("<html>")
    );
  });
  expect(await doctor(url)).toMatchObject({
    code: 1,
    configured: like(/^fail.*LOG_LEVEL/),
    "api clients": like(/^fail: As Python-urllib\S+: Browser Integrity Check.*As curl\S+: .*challenge page/),
  });
});

it("sends no key to a server that is not Keyward, and follows no redirect", async () => {
  const seen = [];
  const { origin } = await serveOnLoopback((request, response) => {
    seen.push([request.url, request.headers["x-api-key"]]);
    response.writeHead(302, { location: "/elsewhere" }).end();
  });
  expect(await doctor(origin)).toEqual({ code: 1, reachable: like(/^fail.*other than Keyward.*302/) });
  expect(seen).toEqual([["/system/status", undefined]]);
  const hangsUp = await serveOnLoopback((request) => request.socket.destroy());
  expect(await doctor(hangsUp.origin)).toEqual({ code: 1, reachable: like(/^fail: No answer/) });
});

it("fails plain HTTP to another machine", () => {
  const urls = ["http://keyward.example.com", "https://keyward.example.com", "http://127.0.0.1:8787"];
  expect(urls.map((url) => checkHttps(url).status)).toEqual(["fail", "pass", "skip"]);
});
