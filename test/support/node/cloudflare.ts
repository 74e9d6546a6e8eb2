// A stand-in for the part of Cloudflare's API that a deploy uses. It follows wrangler's source, not a real account.
import { randomUUID } from "node:crypto";
import { buffer } from "node:stream/consumers";
import { Hono } from "hono";
import { scratchFolder, serveOnLoopback } from "./deployment.ts";

const TOKEN = "a-token-for-the-stand-in";

/** Wrangler then talks to `origin` alone, and sees nothing of the developer's own account. */
export function offlineWrangler(origin) {
  const home = scratchFolder();
  const unset = Object.keys(process.env).filter((name) => /^(CLOUDFLARE|CF)_|_PROXY$/i.test(name));
  return {
    ...Object.fromEntries(unset.map((name) => [name, undefined])),
    HOME: home,
    XDG_CONFIG_HOME: home,
    WRANGLER_CACHE_DIR: home,
    CLOUDFLARE_API_BASE_URL: origin,
    CLOUDFLARE_API_TOKEN: TOKEN,
    CLOUDFLARE_CF_FETCH_ENABLED: "false",
    WRANGLER_SEND_METRICS: "false",
    WRANGLER_SEND_ERROR_REPORTS: "false",
    WRANGLER_NO_SKILLS_UPDATE_PROMPTS: "true",
    // The banner is what checks for updates.
    WRANGLER_HIDE_BANNER: "true",
  };
}

const ok = (result) => Response.json({ success: true, errors: [], messages: [], result });
export const refuse = (status, code, message) =>
  Response.json({ success: false, errors: [{ code, message }], messages: [], result: null }, { status });
const noWorker = () => refuse(404, 10007, "This Worker does not exist on your account.");

function upload(account, name, { bindings, keep_bindings = [], placement }) {
  const before = account.workers[name] ?? { bindings: [], uploads: 0, workersDev: false, routes: [] };
  const sent = bindings.map((binding) =>
    binding.type === "inherit" ? before.bindings.find((old) => old.name === binding.name) : binding,
  );
  const kept = before.bindings.filter(
    (old) => keep_bindings.includes(old.type) && !sent.some((binding) => binding.name === old.name),
  );
  const changes = { bindings: [...sent, ...kept], placement, uploads: before.uploads + 1, source: "wrangler" };
  account.workers[name] = Object.assign(before, changes);
}

function accountApi(account) {
  const api = new Hono();
  const ofWorker = (answer) => async (c) => {
    const worker = account.workers[c.req.param("name")];
    return worker ? ok(await answer(worker, c)) : noWorker();
  };
  const subdomain = ({ workersDev }) => ({ enabled: workersDev, previews_enabled: false });
  const script = ({ source }) => ({ tag: "tag", tags: [], last_deployed_from: source });

  api.get("/d1/database", () => ok([]));
  api.get("/d1/database/:which", (c) => {
    const found = account.databases.find(({ uuid, name }) => [uuid, name].includes(c.req.param("which")));
    return found ? ok(found) : refuse(404, 7404, "The database could not be found");
  });
  api.post("/d1/database", async (c) => {
    const given = await c.req.json();
    if (account.databases.some(({ name }) => name === given.name)) return refuse(400, 7502, "The name is taken");
    account.databases.push({ ...given, uuid: randomUUID(), num_tables: 0 });
    return ok(account.databases.at(-1));
  });
  api.get("/storage/kv/namespaces", () => ok(account.namespaces));
  api.post("/storage/kv/namespaces", async (c) => {
    const given = await c.req.json();
    if (account.namespaces.some(({ title }) => title === given.title)) return refuse(400, 10014, "The title is taken");
    account.namespaces.push({ ...given, id: randomUUID().replaceAll("-", "") });
    return ok(account.namespaces.at(-1));
  });
  api.put("/workers/scripts/:name", async (c) => {
    upload(account, c.req.param("name"), JSON.parse((await c.req.formData()).get("metadata")));
    return ok({ deployment_id: randomUUID(), tag: "tag" });
  });
  api.get("/workers/subdomain", () => ok({ subdomain: "example" }));
  const ofEachWorker = {
    "GET /workers/services/:name": (worker) => ({
      default_environment: { environment: "production", script: script(worker) },
    }),
    "GET /workers/services/:name/environments/production": (worker) => ({ script: script(worker) }),
    "GET /workers/services/:name/environments/production/bindings": ({ bindings }) => bindings,
    "GET /workers/services/:name/environments/production/subdomain": subdomain,
    "GET /workers/scripts/:name/schedules": () => ({ schedules: [] }),
    "GET /workers/workers/:name": (worker) => ({ subdomain: subdomain(worker) }),
    "GET /workers/scripts/:name/settings": ({ bindings }) => ({
      bindings: bindings.map((binding) => ({ ...binding, id: binding.database_id })),
    }),
    "GET /workers/scripts/:name/secrets": ({ bindings }) => bindings.filter(({ type }) => type === "secret_text"),
    "GET /workers/scripts/:name/deployments": () => ({ deployments: [] }),
    "GET /workers/scripts/:name/subdomain": subdomain,
    "POST /workers/scripts/:name/subdomain": async (worker, c) =>
      subdomain(Object.assign(worker, { workersDev: (await c.req.json()).enabled })),
    "PUT /workers/scripts/:name/schedules": () => ({ schedules: [] }),
    "PUT /workers/scripts/:name/routes": async (worker, c) =>
      Object.assign(worker, { routes: await c.req.json() }).routes,
  };
  for (const [route, answer] of Object.entries(ofEachWorker)) api.on(...route.split(" "), ofWorker(answer));
  return api;
}

/** Set `intercept` on the result to answer a request in the stand-in's place. */
export async function cloudflareStandIn(accountNames = ["Personal"]) {
  const accounts = accountNames.map((name, index) => ({
    id: `${index + 1}`.repeat(32),
    name,
    workers: {},
    databases: [],
    namespaces: [],
  }));
  const api = new Hono();
  api.get("/accounts", () => ok(accounts.map(({ id, name }) => ({ id, name }))));
  api.get("/memberships", () => ok(accounts.map(({ id, name }) => ({ account: { id, name } }))));
  for (const account of accounts) api.route(`/accounts/${account.id}`, accountApi(account));
  api.notFound((c) => refuse(404, 7003, `The stand-in has no ${c.req.method} ${c.req.path}`));

  const standIn = { accounts, account: accounts[0], intercept: (_method, _url) => undefined };
  const { origin } = await serveOnLoopback(async (incoming, outgoing) => {
    const { method, url, headers } = incoming;
    const body = method === "GET" ? undefined : await buffer(incoming);
    const response =
      headers.authorization === `Bearer ${TOKEN}`
        ? (standIn.intercept(method, url) ?? (await api.request(url, { method, headers, body })))
        : refuse(403, 10000, "Authentication error");
    outgoing.writeHead(response.status, { "content-type": "application/json" }).end(await response.text());
  });
  return Object.assign(standIn, { env: offlineWrangler(origin) });
}
