// better-auth itself makes the table and the keys, and says which of them it accepts. npm run test:clients installs it in bench/.
import { writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { pathToFileURL } from "node:url";
import { expect, it, vi } from "vitest";
import { keyward, ROOT, succeed } from "../support/node/command.ts";
import { deploy, scratchFolder } from "../support/node/deployment.ts";
import { csv } from "../support/node/key-files.ts";
import { MASTER_KEY } from "../support/secrets.ts";

const DAY = 86_400_000;

const load = (name) => import(pathToFileURL(createRequire(join(ROOT, "bench/package.json")).resolve(name)).href);

async function startBetterAuth() {
  const [{ betterAuth }, { getMigrations }, { apiKey }] = await Promise.all(
    ["better-auth", "better-auth/db/migration", "@better-auth/api-key"].map(load),
  );
  const database = new DatabaseSync(":memory:");
  const options = {
    database,
    baseURL: "http://127.0.0.1",
    secret: crypto.randomUUID(),
    telemetry: { enabled: false },
    logger: { disabled: true },
    plugins: [apiKey({ enableMetadata: true })],
  };
  await (await getMigrations(options)).runMigrations();
  const { api, $context } = betterAuth(options);
  const user = { name: "Pat", email: "pat@example.com" };
  const { id: userId } = await (await $context).adapter.create({ model: "user", data: user });
  return {
    create: (fields) => api.createApiKey({ body: { userId, ...fields } }),
    update: (keyId, fields) => api.updateApiKey({ body: { userId, keyId, ...fields } }),
    accepts: async (key) => (await api.verifyApiKey({ body: { key } })).valid,
    rows: () => database.prepare("select * from apikey").all(),
  };
}

async function makeKeys({ create, update, accepts }) {
  const keys = {
    plain: await create({
      name: 'Till, "north"',
      prefix: "shop_",
      metadata: { plan: "pro" },
      permissions: { files: ["read", "write"] },
    }),
    expiring: await create({ expiresIn: (2 * DAY) / 1000 }),
    limited: await create({ rateLimitMax: 2, rateLimitTimeWindow: 3_600_000 }),
    unlimited: await create({ rateLimitEnabled: false, rateLimitMax: 1 }),
    metered: await create({ remaining: 3 }),
    spent: await create({ remaining: 1 }),
    refilled: await create({ remaining: 2, refillAmount: 2, refillInterval: DAY }),
    disabled: await create({}),
  };
  await update(keys.disabled.id, { enabled: false });
  for (const { key } of [keys.metered, keys.spent]) await accepts(key);
  // Last, since better-auth deletes expired keys as it goes.
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() - 3 * DAY });
  const expired = await create({ expiresIn: DAY / 1000 }).finally(() => vi.useRealTimers());
  return { ...keys, expired };
}

const FORMS = {
  JSON: (rows) => JSON.stringify(rows),
  CSV: (rows) => csv([Object.keys(rows[0]), ...rows.map((row) => Object.values(row).map((cell) => cell ?? ""))]),
};

it.each(Object.keys(FORMS))(
  "after an import from %s, each key is allowed as many calls as better-auth allows",
  async (form) => {
    const original = await startBetterAuth();
    const keys = await makeKeys(original);
    const { edgeOrigin, whoami, succeed: call } = await deploy({ CACHE_LEASE_MS: "0" });
    const path = join(scratchFolder(), "apikey");
    writeFileSync(path, FORMS[form](original.rows()));
    const env = { KEYWARD_URL: edgeOrigin, KEYWARD_API_KEY: MASTER_KEY };
    const result = JSON.parse(await succeed(keyward(["keys", "import", path, "--json"], { env })));
    expect(result).toMatchObject({ layout: "better-auth", imported: 9 });

    const allowedOfFour = async (accepts) => {
      const counts = {};
      for (const [name, { key }] of Object.entries(keys)) {
        counts[name] = 0;
        for (let call = 0; call < 4; call++) if (await accepts(key, name)) counts[name]++;
      }
      return counts;
    };
    const expected = {
      plain: 4,
      expiring: 4,
      limited: 2,
      unlimited: 4,
      metered: 2,
      spent: 0,
      refilled: 2,
      disabled: 0,
      expired: 0,
    };
    expect(await allowedOfFour(original.accepts)).toEqual(expected);
    // An address for each, since a lapsed key that may have been guessed is a strike.
    const addressOf = (name) => `192.0.2.${Object.keys(keys).indexOf(name) + 1}`;
    expect(await allowedOfFour(async (key, name) => (await whoami(key, addressOf(name))) === "200")).toEqual(expected);

    const { items } = await call("get", "/admin/api-keys");
    const recordOf = ({ start }) => items.find(({ prefix }) => prefix === start);
    expect(recordOf(keys.plain)).toMatchObject({
      name: 'Till, "north"',
      meta: { plan: "pro" },
      scopes: ["files:read", "files:write"],
      createdAt: keys.plain.createdAt.toISOString(),
    });
    expect(recordOf(keys.expiring).expiresAt).toBe(keys.expiring.expiresAt.toISOString());
    expect(recordOf(keys.expired).status).toBe("expired");
  },
);
