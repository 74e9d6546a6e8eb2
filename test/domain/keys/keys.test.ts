import { describe, expect, it, vi } from "vitest";
import { ADMIN_IP, outcomes, times } from "../../support/client.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { advanceClock, dumpD1, queryD1, startKeyward } from "../../support/worker/keyward.ts";

const HOUR = 3_600_000;

describe("issuing", () => {
  it("lets a new Consumer key read, refuses its write, and refuses it altogether once revoked", async () => {
    const keyward = startKeyward();
    const { id, key } = await keyward.createKey();
    expect((await keyward.as(key).get("/books")).body).toEqual({ from: "upstream" });
    expect((await keyward.as(key).post("/books", {})).outcome).toBe("403 forbidden");
    expect((await keyward.admin.delete(`/admin/api-keys/${id}`)).status).toBe(204);
    expect((await keyward.as(key).get("/books")).outcome).toBe("401 revoked_key");
    expect(keyward.upstream.requests).toHaveLength(1);
  });

  it("answers with the whole record, and shows the key only that once", async () => {
    const keyward = startKeyward();
    const created = await keyward.admin.post("/admin/api-keys", { label: "  Living room " });
    const { key, ...record } = created.body;
    expect(created.status).toBe(201);
    expect(key).toMatch(new RegExp(`^kw_${record.id}_[0-9A-Za-z]{49}$`));
    expect(record).toEqual({
      id: expect.stringMatching(/^[0-9A-Za-z]{12}$/),
      name: "Living room",
      description: null,
      prefix: `kw_${record.id}`,
      role: "Consumer",
      scopes: [],
      ownerId: "owner",
      ownerName: "Owner",
      createdBy: "bootstrap",
      createdByName: "Bootstrap key",
      organizationId: null,
      organizationName: null,
      meta: null,
      enabled: true,
      trusted: false,
      allowedIps: [],
      rateLimit: null,
      quota: null,
      expiresAt: null,
      lastUsedAt: null,
      revokedAt: null,
      createdAt: expect.stringMatching(/^\d{4}-.*Z$/),
      status: "active",
    });
    expect((await keyward.admin.get(`/admin/api-keys/${record.id}`)).body).toEqual(record);
    expect((await keyward.admin.get("/admin/api-keys")).body).toEqual({ items: [record], total: 1, nextCursor: null });
  });

  it("keeps every plaintext key out of D1, the logs and what the upstream receives", async () => {
    const lines = [];
    for (const level of ["debug", "info", "warn", "error"])
      vi.spyOn(console, level).mockImplementation((line) => lines.push(line));
    const keyward = startKeyward({ LOG_LEVEL: "debug" });
    const { id, key } = await keyward.createKey();
    await keyward.as(key).get(`/books?copy=${key}`, undefined, { "x-copy": key });
    await keyward.admin.get("/books");
    await keyward.whoami(`${key}x`);
    const rotated = await keyward.succeed("post", `/admin/api-keys/${id}/rotate`);
    await keyward.succeed("post", "/admin/api-keys/revoke", { key: rotated.key });

    const received = JSON.stringify(keyward.upstream.requests.map(({ url, headers }) => [url, ...headers]));
    const everything = [await dumpD1(), lines.join("\n"), received].join("\n");
    expect(lines.length).toBeGreaterThanOrEqual(6);
    expect(received).toContain(id);
    for (const secret of [key.slice(16, 40), rotated.key.slice(16, 40), MASTER_KEY])
      expect(everything).not.toContain(secret);
  });

  it.each([
    [{}, "name"],
    [{ name: "x" }, "name"],
    [{ name: "x".repeat(257) }, "name"],
    [{ name: "a\0b" }, "name"],
    [{ name: "one", label: "other" }, "label"],
    [{ name: "ok", expires: "2099-01-01" }, "expires"],
    [{ name: "ok", expiresAt: "2099-01-01T10:00:00" }, "expiresAt"],
    [{ name: "ok", expiresAt: "2020-01-01T10:00:00Z" }, "expiresAt"],
    [{ name: "ok", expiresAt: "2099-02-30" }, "expiresAt"],
    [{ name: "ok", role: "Admin" }, "role"],
    [{ name: "ok", scopes: ["orders.*"] }, "scopes"],
    [{ name: "ok", allowedIps: ["10.1.2/32"] }, "allowedIps.0"],
    [{ name: "ok", rateLimit: { limit: 0, windowSeconds: 1 } }, "rateLimit.limit"],
    [{ name: "ok", quota: { limit: 1, period: "week" } }, "quota.period"],
    [{ name: "ok", ownerId: "nobody" }, "ownerId"],
    [{ name: "ok", organizationId: "none" }, "organizationId"],
  ])("refuses %j, naming %s", async (fields, field) => {
    const { outcome, body } = await startKeyward().admin.post("/admin/api-keys", fields);
    expect(outcome).toBe("400 invalid_request");
    expect(body.errors.map((error) => error.field)).toEqual([field]);
    expect(await queryD1("select id from api_keys")).toEqual([]);
  });

  it("tidies what people type", async () => {
    const record = await startKeyward().createKey({
      role: " curator ",
      scopes: " orders.write, ,orders.read,orders.write",
      allowedIps: ["192.168.5.9/17", "2001:DB8:0:0:0:0:0:1", "::ffff:192.0.2.1"],
      expiresAt: "2099-03-01",
    });
    expect(record).toMatchObject({
      role: "Curator",
      scopes: ["orders.read", "orders.write"],
      allowedIps: ["192.168.0.0/17", "2001:db8::1", "192.0.2.1"],
      expiresAt: "2099-03-01T23:59:59.999Z",
    });
  });

  it("offers a short form that gives a Curator or an Administrator", async () => {
    const keyward = startKeyward();
    const plain = await keyward.admin.post("/api-keys");
    const admin = await keyward.admin.post("/api-keys", { is_admin: true });
    expect(plain.status).toBe(200);
    expect(plain.body).toEqual({
      key: expect.any(String),
      is_active: true,
      is_admin: false,
      created_at: expect.any(String),
    });
    expect((await keyward.as(plain.body.key).get("/keyward/whoami")).body.role).toBe("Curator");
    expect((await keyward.as(admin.body.key).get("/admin/api-keys")).body.total).toBe(2);
  });

  it("refuses a mistyped key without asking D1", async () => {
    const keyward = startKeyward({ CACHE_LEASE_MS: "60000" });
    const { key } = await keyward.createKey();
    keyward.storage.clear();
    expect(await keyward.whoami(key.slice(0, -1) + (key.endsWith("a") ? "b" : "a"))).toBe("401 invalid_key");
    expect(keyward.storage.count("D1")).toBe(0);
  });
});

describe("listing", () => {
  const names = ({ items }) => items.map((item) => item.name);

  it.each(["createdAt", "-createdAt", "name", "-name", "expiresAt", "-lastUsedAt"])(
    "pages five keys made in one millisecond by %s, each once",
    async (sort) => {
      const keyward = startKeyward();
      advanceClock(0);
      const made = await times(5, () => keyward.createKey());
      const seen = [];
      for (let cursor = ""; cursor !== null; ) {
        const page = await keyward.succeed("get", `/admin/api-keys?limit=2&sort=${sort}&cursor=${cursor}`);
        expect(page.total).toBe(5);
        seen.push(...page.items.map((item) => item.id));
        cursor = page.nextCursor;
      }
      expect(seen.sort()).toEqual(made.map((key) => key.id).sort());
    },
  );

  it("searches, filters and sorts", async () => {
    const keyward = startKeyward();
    const list = async (query) => names(await keyward.succeed("get", `/admin/api-keys?${new URLSearchParams(query)}`));
    const eclair = await keyward.createKey({
      name: "Éclair 100%",
      expiresAt: new Date(Date.now() + HOUR).toISOString(),
    });
    await keyward.createKey({ name: "banana_split", enabled: false });
    const revoked = await keyward.createKey({ name: `Apple ${"long ".repeat(20)}`.trim() });
    await keyward.admin.delete(`/admin/api-keys/${revoked.id}`);

    expect(await list({})).toEqual([revoked.name, "banana_split", eclair.name]);
    expect(await list({ sort: "name" })).toEqual([revoked.name, "banana_split", eclair.name]);
    expect((await list({ sort: "expiresAt" }))[0]).toBe(eclair.name);
    for (const search of ["éCLAIR", "%", eclair.prefix]) expect(await list({ search })).toEqual([eclair.name]);
    expect(await list({ search: "_" })).toEqual(["banana_split"]);
    expect(await list({ search: revoked.name })).toEqual([revoked.name]);
    expect(await list({ status: "active" })).toEqual([eclair.name]);
    expect(await list({ status: "disabled" })).toEqual(["banana_split"]);
    expect(await list({ status: "revoked" })).toEqual([revoked.name]);
    advanceClock(2 * HOUR);
    expect(await list({ status: "expired" })).toEqual([eclair.name]);
    expect(await list({ status: "active" })).toEqual([]);
  });

  it("refuses a cursor from another order", async () => {
    const keyward = startKeyward();
    await times(2, () => keyward.createKey());
    const { nextCursor } = await keyward.succeed("get", "/admin/api-keys?limit=1");
    expect((await keyward.admin.get(`/admin/api-keys?sort=name&cursor=${nextCursor}`)).body.errors[0].field).toBe(
      "cursor",
    );
  });
});

describe("editing", () => {
  it("changes only the fields sent, and clears those sent empty", async () => {
    const keyward = startKeyward();
    const fields = {
      description: "d",
      scopes: ["a"],
      meta: { plan: "pro" },
      allowedIps: ["203.0.113.0/24"],
      expiresAt: "2099-01-01",
    };
    const { key, ...before } = await keyward.createKey(fields);
    const path = `/admin/api-keys/${before.id}`;
    expect(await keyward.succeed("patch", path, { name: "Renamed" })).toEqual({ ...before, name: "Renamed" });
    const cleared = { description: null, scopes: [], meta: null, allowedIps: [], expiresAt: null };
    await keyward.succeed("patch", path, cleared);
    expect(await keyward.succeed("get", path)).toEqual({ ...before, name: "Renamed", ...cleared });
  });

  it("keeps both of two simultaneous edits", async () => {
    const keyward = startKeyward();
    const path = `/admin/api-keys/${(await keyward.createKey()).id}`;
    await Promise.all([
      keyward.succeed("patch", path, { name: "Renamed" }),
      keyward.succeed("patch", path, { enabled: false }),
    ]);
    expect(await keyward.succeed("get", path)).toMatchObject({ name: "Renamed", enabled: false });
  });

  it("stops a key in use at once when it is disabled, and starts it again when enabled", async () => {
    const keyward = startKeyward();
    const { id, key } = await keyward.createKey();
    expect(await keyward.whoami(key)).toBe("200");
    await keyward.succeed("patch", `/admin/api-keys/${id}`, { enabled: false });
    expect(await keyward.whoami(key)).toBe("401 disabled_key");
    await keyward.succeed("patch", `/admin/api-keys/${id}`, { enabled: true });
    expect(await keyward.whoami(key)).toBe("200");
  });

  it("stops a cached key at its expiry", async () => {
    const keyward = startKeyward({ CACHE_LEASE_MS: "60000" });
    advanceClock(0);
    const { key } = await keyward.createKey({ expiresAt: new Date(Date.now() + 1000).toISOString() });
    advanceClock(999);
    expect(await keyward.whoami(key)).toBe("200");
    advanceClock(1);
    expect(await keyward.whoami(key)).toBe("401 expired_key");
  });
});

describe("revoking", () => {
  it("is repeatable and permanent, keeps the record, and is audited once", async () => {
    const keyward = startKeyward();
    const { id } = await keyward.createKey();
    const path = `/admin/api-keys/${id}`;
    expect(outcomes(await times(2, () => keyward.admin.delete(path)))).toEqual({ 204: 2 });
    expect(await keyward.succeed("get", path)).toMatchObject({ status: "revoked", revokedAt: expect.any(String) });
    expect((await keyward.admin.patch(path, { enabled: true })).outcome).toBe("409 conflict");
    expect((await keyward.admin.post(`${path}/rotate`)).outcome).toBe("409 conflict");
    expect((await keyward.succeed("get", `/admin/audit?target=${id}`)).items).toMatchObject([
      { action: "key.revoke", actor: "bootstrap", ip: ADMIN_IP },
      { action: "key.create", actor: "bootstrap", ip: ADMIN_IP },
    ]);
  });

  it("tells only the holder of the whole secret that a key is revoked", async () => {
    const { generateKey } = await import("../../../src/base/key-format.ts");
    const keyward = startKeyward();
    const { id } = await keyward.createKey();
    await keyward.admin.delete(`/admin/api-keys/${id}`);
    expect(await keyward.whoami(generateKey(id))).toBe("401 invalid_key");
  });

  it("revokes all only on a bare confirmation, and never the bootstrap key", async () => {
    const keyward = startKeyward();
    const keys = await times(3, () => keyward.createKey());
    for (const query of ["", "?confirm=yes", "?confirm=all&ownerId=owner"]) {
      expect((await keyward.admin.delete(`/admin/api-keys${query}`)).status).toBe(400);
    }
    expect(await keyward.succeed("delete", "/admin/api-keys?confirm=all")).toEqual({ revoked: 3 });
    for (const { key } of keys) expect(await keyward.whoami(key)).toBe("401 revoked_key");
    expect(await keyward.succeed("delete", "/admin/api-keys?confirm=all")).toEqual({ revoked: 0 });
  });

  it("revokes a leaked key by its value", async () => {
    const keyward = startKeyward();
    const { id, key } = await keyward.createKey();
    const revoke = (value) => keyward.admin.post("/admin/api-keys/revoke", { key: value });
    expect((await revoke(` ${key}\n`)).body).toMatchObject({ id, status: "revoked" });
    expect(await keyward.whoami(key)).toBe("401 revoked_key");
    expect((await revoke("no such key")).outcome).toBe("404 not_found");
    expect((await revoke(MASTER_KEY)).outcome).toBe("409 conflict");
  });
});

describe("rotating", () => {
  it("keeps the id and settings, and retires the old secret with no strike", async () => {
    const keyward = startKeyward();
    const { key: old, ...record } = await keyward.createKey({ scopes: ["a"] });
    const { key, ...rotated } = await keyward.succeed("post", `/admin/api-keys/${record.id}/rotate`);
    expect(rotated).toEqual(record);
    for (let use = 0; use < 6; use++) expect(await keyward.whoami(old)).toBe("401 revoked_key");
    expect(await keyward.whoami(key)).toBe("200");
  });

  it("honours the grace, which a later rotation can shorten but not extend", async () => {
    const keyward = startKeyward();
    const { id, key: first } = await keyward.createKey();
    const rotate = (graceSeconds) => keyward.admin.post(`/admin/api-keys/${id}/rotate`, { graceSeconds });
    advanceClock(0);
    const second = (await rotate(60)).body.key;
    const third = (await rotate(3600)).body.key;
    advanceClock(59_000);
    expect(await keyward.whoami(first)).toBe("200");
    advanceClock(1000);
    expect([await keyward.whoami(first), await keyward.whoami(second)]).toEqual(["401 revoked_key", "200"]);
    await rotate(0);
    advanceClock(100);
    expect([await keyward.whoami(second), await keyward.whoami(third)]).toEqual(["401 revoked_key", "401 revoked_key"]);
    expect((await rotate(7 * 86_400 + 1)).status).toBe(400);
  });
});

describe("usage", () => {
  it("counts allowed and refused calls, the quota left and the last use", async () => {
    const keyward = startKeyward();
    const { id, key } = await keyward.createKey({ quota: { limit: 10, period: "total" } });
    await times(3, () => keyward.as(key).get("/books"));
    await keyward.as(key).post("/books");
    expect(await keyward.succeed("get", `/admin/api-keys/${id}/usage`)).toMatchObject({
      allowed: 3,
      refused: 1,
      hours: [{ allowed: 3, refused: 1 }],
      quota: { limit: 10, used: 3, remaining: 7, resetsAt: null },
    });
    expect((await keyward.succeed("get", `/admin/api-keys/${id}`)).lastUsedAt).toMatch(/Z$/);
  });

  it("saves the last use by itself, after the reply", async () => {
    const keyward = startKeyward();
    const { key } = await keyward.createKey();
    await keyward.whoami(key);
    const lastUse = async () => (await queryD1("select last_used_at as at from api_keys"))[0].at;
    await expect.poll(lastUse, { timeout: 10_000 }).toBeGreaterThan(0);
  });
});

it("reads no more rows for a key that was rotated many times, and still knows its oldest secret", async () => {
  const keyward = startKeyward({ CACHE_LEASE_MS: "0" });
  const first = await keyward.createKey();
  const rowsReadAfter = async (rotations) => {
    let latest = first;
    for (let count = 0; count < rotations; count++)
      latest = await keyward.succeed("post", `/admin/api-keys/${first.id}/rotate`);
    const cold = startKeyward({ CACHE_LEASE_MS: "0" });
    expect(await cold.whoami(latest.key)).toBe("200");
    return cold.storage.rowsRead();
  };
  expect(await rowsReadAfter(5)).toBe(await rowsReadAfter(15));
  expect(await keyward.whoami(first.key)).toBe("401 revoked_key");
});
