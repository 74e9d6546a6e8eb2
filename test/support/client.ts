// Shared by the tests that run inside the runtime and those that drive it from Node.
import { createHash } from "node:crypto";
import { expect } from "vitest";
import { MASTER_KEY } from "./secrets.ts";

/** Out of the way, for tests that are about something else. */
export const ROOMY_LIMITS = { RATE_LIMIT_MAX_REQUESTS: "1000", RATE_LIMIT_KEY_GENERATION: "1000" };

export const ADMIN_IP = "198.51.100.1";
export const CLIENT_IP = "203.0.113.7";

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));

export const sha256 = (text) => createHash("sha256").update(text).digest("hex");

/** A repeatable stream of numbers in [0, 1). */
export function seededRandom(seed) {
  let draws = 0;
  return () => createHash("sha256").update(`${seed} ${draws++}`).digest().readUInt32BE() / 2 ** 32;
}

/** Counts replies by `outcome`. */
export function outcomes(replies) {
  const counts = {};
  for (const { outcome } of replies) counts[outcome] = (counts[outcome] ?? 0) + 1;
  return counts;
}

/** A response with its body read. `outcome` is "200" or, for a refusal, "401 invalid_key". */
async function readReply(response) {
  const text = await response.text();
  const { status, headers } = response;
  const body = text && /json/.test(headers.get("content-type") ?? "") ? JSON.parse(text) : undefined;
  return { status, headers, text, body, outcome: status >= 400 && body?.code ? `${status} ${body.code}` : `${status}` };
}

export function requestInit({ method = "GET", key, ip = CLIENT_IP, json, body, headers }) {
  return {
    method,
    redirect: "manual",
    body: json === undefined ? body : JSON.stringify(json),
    headers: {
      ...(ip && { "cf-connecting-ip": ip }),
      ...(key && { "x-api-key": key }),
      ...(json !== undefined && { "content-type": "application/json" }),
      ...headers,
    },
  };
}

/** Conveniences over `send(path, options)`, which gives a Response. */
export function clientOver(send) {
  const call = async (path, options = {}) => readReply(await send(path, options));
  const as = (key, ip = CLIENT_IP) => {
    const verb = (method) => (path, json, headers) => call(path, { method, key, ip, json, headers });
    return { get: verb("GET"), post: verb("POST"), put: verb("PUT"), patch: verb("PATCH"), delete: verb("DELETE") };
  };
  const admin = as(MASTER_KEY, ADMIN_IP);
  const succeed = async (method, path, json) => {
    const reply = await admin[method](path, json);
    expect(reply.status, reply.text).toBeLessThan(300);
    return reply.body;
  };
  return {
    send,
    call,
    as,
    admin,
    /** An admin call that must succeed. Gives its body. */
    succeed,
    createKey: (fields = {}) => succeed("post", "/admin/api-keys", { name: "Test key", ...fields }),
    setPolicy: (rules, limits) => succeed("put", "/admin/policy", { rules, limits }),
    whoami: async (key, ip = CLIENT_IP) => (await call("/keyward/whoami", { key, ip })).outcome,
  };
}
