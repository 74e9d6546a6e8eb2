// Stores state with each release, then serves it with today's code, under that release's wrangler.toml and to its client.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { checkOutRelease, RELEASES } from "../../scripts/release.ts";
import { ROOMY_LIMITS, sha256, times } from "../support/client.ts";
import { MONTHLY, PER_MINUTE } from "../support/customers.ts";
import { ROOT, run, succeed } from "../support/node/command.ts";
import { clientAt, freePort, scratchFolder, serveOnLoopback } from "../support/node/deployment.ts";
import { MASTER_KEY, SECRETS } from "../support/secrets.ts";

const [BANNED, BUSY, DENIED] = ["192.0.2.1", "192.0.2.3", "192.0.2.4"];
const plain = (text) => ({ hash: sha256(text), scheme: "sha256" });

/** A project as the release's `keyward init` writes it. */
function projectOf(release, upstream) {
  const folder = scratchFolder();
  mkdirSync(join(folder, "src"));
  cpSync(join(release, "wrangler.toml"), join(folder, "wrangler.toml"));
  writeFileSync(join(folder, "src/index.ts"), 'export * from "keyward";\nexport { default } from "keyward";\n');
  const settings = {
    ...SECRETS,
    ...ROOMY_LIMITS,
    ENVIRONMENT: "development",
    LOCALHOST_BYPASS: false,
    CACHE_LEASE_MS: 100,
    UPSTREAM_URL: upstream,
  };
  writeFileSync(
    join(folder, ".dev.vars"),
    Object.entries(settings)
      .map(([name, value]) => `${name}=${value}\n`)
      .join(""),
  );
  return folder;
}

/** `wrangler dev` in the project, with the package taken from `source`. */
async function serve(project, source) {
  const port = await freePort();
  const installed = join(project, "node_modules/keyward");
  const entry = JSON.stringify(join(source, "src/index.ts"));
  mkdirSync(installed, { recursive: true });
  writeFileSync(join(installed, "index.js"), `export * from ${entry};\nexport { default } from ${entry};\n`);
  const words = ["dev", "--ip", "127.0.0.1", "--port", port, "--inspector-port", "0", "--log-level", "error"];
  const child = spawn(process.execPath, [join(ROOT, "node_modules/wrangler/bin/wrangler.js"), ...words], {
    cwd: project,
    stdio: ["ignore", "ignore", "inherit"],
  });
  const closed = once(child, "close");
  const stop = () => child.kill() && closed;
  onTestFinished(stop);
  const keyward = clientAt(`http://127.0.0.1:${port}`);
  await expect.poll(async () => (await keyward.call("/system/status")).status, { timeout: 90_000 }).toBe(200);
  return { ...keyward, stop };
}

async function storeEverything(client, keyward) {
  await client.roles.set("Curator", ["orders.read"]);
  const owner = await client.profiles.create({ name: "Pat", role: "Curator", externalId: "pat", grants: ["a"] });
  const organization = await client.organizations.create({ name: "Acme" });
  const retired = await client.keys.create({
    name: "Metered",
    role: "Curator",
    ownerId: owner.id,
    organizationId: organization.id,
    meta: { plan: "pro" },
    quota: { limit: 4, period: "total" },
  });
  const metered = await client.keys.rotate(retired.id);
  const revoked = await client.keys.create({ name: "Revoked" });
  await client.keys.revoke(revoked.id);
  await client.keys.import([plain("an imported key")]);
  await client.ipRules.create({ action: "deny", cidr: DENIED });
  await client.providerConfigs.set("weather", "token", { value: "a provider secret" });
  await client.policy.set({
    limits: { two: { limit: 2, windowSeconds: 3600 } },
    rules: [
      { path: "/weather", rateLimit: "two", inject: { "X-Token": "weather/token" } },
      { path: "/reports/:name.pdf", role: "Administrator" },
      { path: "/*", public: true },
    ],
  });
  const [spent, unspent] = (await times(2, client.mintEphemeralKey)).map(
    ({ ephemeralMasterKey }) => ephemeralMasterKey,
  );
  await keyward.whoami(spent);
  await times(2, () => keyward.as(metered.key, BUSY).get("/weather"));
  await times(5, () => keyward.whoami("wrong", BANNED));
  await expect.poll(() => client.bans.list().all()).toHaveLength(1);
  const headers = { "content-type": "application/x-www-form-urlencoded" };
  const signIn = await keyward.call("/keyward/console/sign-in", {
    method: "POST",
    headers,
    body: `secret=${MASTER_KEY}`,
  });
  const { nextCursor } = await client.keys.list().page({ limit: 1 });
  return {
    metered,
    retired,
    revoked,
    spent,
    unspent,
    nextCursor,
    cookie: signIn.headers.get("set-cookie").split(";")[0],
  };
}

async function readEverything(client) {
  const lists = ["keys", "profiles", "organizations", "roles", "ipRules", "bans", "providerConfigs"];
  const read = { policy: await client.policy.get(), audit: await client.audit().all(), whoami: await client.whoami() };
  for (const name of lists) read[name] = await client[name].list().all();
  // Best effort, and written a moment after a key's use.
  for (const key of read.keys) delete key.lastUsedAt;
  return read;
}

describe.each(Object.keys(RELEASES))("a project made by %s", (version) => {
  it("keeps its state, its client and its CLI under today's code", async () => {
    const release = checkOutRelease(version);
    const { createClient } = await import(join(release, "src/client/index.ts"));
    const upstream = await serveOnLoopback((request, response) => response.end(request.headers["x-token"] ?? "none"));
    const project = projectOf(release, upstream.origin);

    const old = await serve(project, release);
    const oldClient = createClient({ url: old.origin, apiKey: MASTER_KEY });
    const { metered, retired, revoked, spent, unspent, nextCursor, cookie } = await storeEverything(oldClient, old);
    const stored = await readEverything(oldClient);
    await old.stop();

    const keyward = await serve(project, ROOT);
    const { whoami } = keyward;
    const client = createClient({ url: keyward.origin, apiKey: MASTER_KEY });
    expect(await readEverything(client)).toMatchObject(stored);
    expect(await client.keys.list().page({ cursor: nextCursor })).toMatchObject({
      items: stored.keys.slice(1),
      total: 3,
    });
    for (const dead of [retired.key, revoked.key, spent]) expect(await whoami(dead)).toBe("401 revoked_key");
    for (const live of ["an imported key", unspent]) expect(await whoami(live)).toBe("200");
    expect([await whoami(MASTER_KEY, BANNED), await whoami(MASTER_KEY, DENIED)]).toEqual([
      "403 ip_banned",
      "403 ip_blocked",
    ]);
    expect((await keyward.as(metered.key, BUSY).get("/weather")).outcome).toBe("429 rate_limited");
    expect((await keyward.as(metered.key).get("/weather")).text).toBe("a provider secret");
    expect([await whoami(metered.key), await whoami(metered.key)]).toEqual(["200", "429 quota_exceeded"]);
    expect((await keyward.call("/reports/a.txt")).outcome).toBe("401 missing_key");
    expect((await keyward.call("/keyward/console/keys", { headers: { cookie } })).status).toBe(200);

    await keyward.succeed("put", "/keyward/plans/pro", { name: "Pro", rateLimit: PER_MINUTE(99), quota: MONTHLY(1) });
    const { organizationId } = metered;
    await keyward.succeed("patch", `/admin/organizations/${organizationId}`, { planId: "pro" });
    const { key } = await client.keys.create({ name: "On a plan", organizationId });
    expect(await whoami(metered.key), "its own quota is still spent").toBe("429 quota_exceeded");
    expect([await whoami(key, BANNED), await whoami(key)]).toEqual(["200", "429 quota_exceeded"]);
    const { items } = await keyward.succeed("get", `/keyward/usage?organizationId=${organizationId}`);
    expect(items).toMatchObject([{ organizationName: "Acme", units: 1 }]);

    const made = await client.keys.create({ name: "After the upgrade" });
    expect(await client.verify({ key: made.key, ip: "192.0.2.9" })).toMatchObject({ valid: true, keyId: made.id });
    await client.policy.set(stored.policy.policy, { ifMatch: stored.policy.etag });
    await client.bans.lift(BANNED);
    const env = { KEYWARD_URL: keyward.origin, KEYWARD_API_KEY: MASTER_KEY };
    await succeed(run(process.execPath, [join(release, "src/cli/main.ts"), "keys", "revoke", made.id], { env }));
    expect(await whoami(made.key, BANNED)).toBe("401 revoked_key");
  });
});
