import { describe, expect, it } from "vitest";
import { BUILT_IN_SCOPES } from "../../../src/base/access.ts";
import { outcomes, sha256, times } from "../../support/client.ts";
import { customerOn, MONTHLY, PER_MINUTE } from "../../support/customers.ts";
import { queryD1, startKeyward } from "../../support/worker/keyward.ts";

const FREE = { name: "Free", rateLimit: PER_MINUTE(10) };

describe("a plan", () => {
  it("is created, replaced whole, listed and deleted", async () => {
    const { admin, succeed } = startKeyward();
    const full = { ...FREE, quota: MONTHLY(0), maxKeys: 2 };
    expect(await admin.put("/keyward/plans/free", full)).toMatchObject({ status: 200, body: { id: "free", ...full } });
    const replaced = await succeed("put", "/keyward/plans/free", { id: "free", ...FREE });
    expect(replaced).toEqual({ id: "free", ...FREE, quota: null, maxKeys: null });
    expect(await succeed("get", "/keyward/plans")).toEqual({ items: [replaced], total: 1, nextCursor: null });
    const [latest, first] = (await succeed("get", "/admin/audit?action=plan.update")).items;
    expect([latest.details.previous, first.details.previous]).toEqual([full, null]);
    expect((await admin.delete("/keyward/plans/free")).status).toBe(204);
    expect((await admin.get("/keyward/plans/free")).outcome).toBe("404 not_found");
  });

  it.each([
    ["free", { name: "Free" }, "rateLimit"],
    ["free", { ...FREE, quota: MONTHLY(-1) }, "quota.limit"],
    ["free", { ...FREE, maxkeys: 1 }, "maxkeys"],
    ["free", { ...FREE, id: "pro" }, "id"],
    ["a%20b", FREE, "id"],
    ["free?force=true", FREE, "force"],
  ])("%s %j is refused, naming %s", async (id, body, field) => {
    const { body: problem } = await startKeyward().admin.put(`/keyward/plans/${id}`, body);
    expect(problem.errors.map((error) => error.field)).toEqual([field]);
  });

  it("cannot be deleted while an organization or the policy names it, or named once it is gone", async () => {
    const keyward = startKeyward();
    const { admin } = keyward;
    const acme = await customerOn(keyward);
    expect((await admin.delete("/keyward/plans/pro")).outcome).toBe("409 conflict");
    await acme.edit({ planId: null });
    await keyward.setPolicy([{ path: "/*", plans: ["pro"] }]);
    expect((await admin.delete("/keyward/plans/pro")).body.detail).toMatch(/policy/);
    await keyward.setPolicy([{ path: "/*" }]);
    expect((await admin.delete("/keyward/plans/pro")).status).toBe(204);
    expect((await admin.patch(`/admin/organizations/${acme.id}`, { planId: "pro" })).body.errors[0].field).toBe(
      "planId",
    );
    const { body } = await admin.put("/admin/policy", { rules: [{ path: "/*", plans: ["pro"] }] });
    expect(body.errors[0].field).toBe("rules.0.plans");
  });

  it("admits exactly maxKeys unrevoked keys: in a race, by a move and by an import", async () => {
    const keyward = startKeyward();
    const { admin } = keyward;
    const acme = await customerOn(keyward, { maxKeys: 4 });
    const created = await times(10, () => admin.post("/admin/api-keys", { name: "Racer", organizationId: acme.id }));
    expect(outcomes(created)).toEqual({ 201: 3, "409 conflict": 7 });
    const outsider = await keyward.createKey();
    const move = () => admin.patch(`/admin/api-keys/${outsider.id}`, { organizationId: acme.id });
    const record = (text, more) => ({ hash: sha256(text), scheme: "sha256", organizationId: acme.id, ...more });
    const load = (...keys) => admin.post("/admin/api-keys/import", { keys });
    expect([(await move()).status, (await load(record("a"))).status]).toEqual([409, 409]);
    expect((await load(record("a", { revokedAt: "2020-01-01" }))).status).toBe(200);
    await keyward.succeed("delete", `/admin/api-keys/${acme.keyId}`);
    expect([(await load(record("b"), record("c"))).status, (await move()).status]).toEqual([409, 200]);
    expect((await admin.patch(`/admin/api-keys/${outsider.id}`, { name: "Still editable" })).status).toBe(200);
  });

  it.each([undefined, "EU"])(
    "holds for every key when its edit returns, and keeps the use so far (%s)",
    async (continent) => {
      const [keyward, other] = [startKeyward({}, { continent }), startKeyward({}, { continent })];
      const acme = await customerOn(keyward, { quota: MONTHLY(2) });
      const call = async () => (await other.as(acme.key).get("/books")).outcome;
      expect([await call(), await call(), await call()]).toEqual(["200", "200", "429 quota_exceeded"]);
      await keyward.succeed("put", "/keyward/plans/pro", { ...FREE, quota: MONTHLY(3) });
      expect([await call(), await call()]).toEqual(["200", "429 quota_exceeded"]);
      await keyward.succeed("put", "/keyward/plans/daily", { ...FREE, quota: { limit: 4, period: "day" } });
      await acme.edit({ planId: "daily" });
      expect([await call(), await call()]).toEqual(["200", "429 quota_exceeded"]);
      await acme.edit({ quota: MONTHLY(100), rateLimit: PER_MINUTE(5) });
      expect([await call(), await call()]).toEqual(["200", "429 rate_limited"]);
    },
  );

  it("moves 10,000 organizations to a new limit in one call, which touches none of their rows", async () => {
    const keyward = startKeyward();
    const acme = await customerOn(keyward, { rateLimit: PER_MINUTE(1) });
    await queryD1(`with recursive n(i) as (select 1 union all select i + 1 from n where i < 9999)
      insert into organizations (id, name, created_at, plan_id) select 'org' || i, 'Customer', 0, 'pro' from n`);
    const last = await keyward.createKey({ organizationId: "org9999" });
    for (const key of [acme.key, last.key]) expect((await acme.me(key)).rateLimit.limit).toBe(1);
    keyward.storage.clear();
    await keyward.succeed("put", "/keyward/plans/pro", { name: "Pro", rateLimit: PER_MINUTE(500) });
    expect(keyward.storage.rowsWritten + (await keyward.storage.rowsRead())).toBeLessThan(100);
    for (const key of [acme.key, last.key]) expect((await acme.me(key)).rateLimit.limit).toBe(500);
  });

  it("is what a rule's `plans` admits, and reaches the upstream, verify and forward-auth", async () => {
    const keyward = startKeyward();
    const [pro, free] = [await customerOn(keyward), await customerOn(keyward, { id: "free" })];
    await keyward.setPolicy([{ path: "/reports", plans: ["pro"] }, { path: "/*" }]);
    const forged = { "x-keyward-plan": "pro" };
    const plain = await keyward.createKey();
    for (const key of [free.key, plain.key]) {
      expect((await keyward.as(key).get("/reports", undefined, forged)).body.detail).toBe("This needs the plan pro.");
    }
    await keyward.as(pro.key).get("/reports");
    await keyward.as(plain.key).get("/books", undefined, forged);
    expect(keyward.upstream.requests.map(({ headers }) => headers.get("x-keyward-plan"))).toEqual(["pro", null]);
    expect(await free.bill()).toEqual([0, 0]);
    expect((await keyward.succeed("post", "/keyward/verify", { key: pro.key, path: "/reports" })).planId).toBe("pro");
    const { key: proxyKey } = await keyward.createKey({ scopes: ["Keys.Verify"] });
    const headers = { "x-keyward-proxy-key": proxyKey, "x-forwarded-method": "GET", "x-forwarded-uri": "/reports" };
    expect((await keyward.call("/keyward/forward-auth", { key: pro.key, headers })).headers.get("x-keyward-plan")).toBe(
      "pro",
    );
    expect((await keyward.call("/keyward/forward-auth", { key: free.key, headers })).status).toBe(403);
  });
});

describe("an organization", () => {
  it("is found by part of its name, its plan and its unique externalId", async () => {
    const keyward = startKeyward();
    const acme = await customerOn(keyward);
    const fields = { name: "ÉCOLE 100%", externalId: "cus_1", meta: { seats: 3 } };
    const school = await keyward.succeed("post", "/admin/organizations", fields);
    expect(school).toMatchObject({ ...fields, planId: null, enabled: true, rateLimit: null, quota: null });
    const found = async (query) =>
      (await keyward.succeed("get", `/admin/organizations?${query}`)).items.map(({ id }) => id);
    for (const query of ["search=école", "search=%25", "search=cus_1", "externalId=cus_1"]) {
      expect(await found(query), query).toEqual([school.id]);
    }
    expect([await found("planId=pro"), await found("externalId=cus")]).toEqual([[acme.id], []]);
    expect((await keyward.admin.patch(`/admin/organizations/${acme.id}`, { externalId: "cus_1" })).status).toBe(409);
    const racing = await times(5, () =>
      keyward.admin.post("/admin/organizations", { name: "Twin", externalId: "cus_2" }),
    );
    expect(outcomes(racing)).toEqual({ 201: 1, "409 conflict": 4 });
  });

  it("stops its keys while it is disabled, and a write that one of them had begun", async () => {
    const keyward = startKeyward();
    const acme = await customerOn(keyward, {}, { role: "Administrator" });
    const slow = startKeyward();
    slow.storage.intercept = async (call, proceed) => {
      if (call.statements?.some(({ sql }) => sql.includes('insert into "api_keys"')))
        await acme.edit({ enabled: false });
      return proceed();
    };
    expect((await slow.as(acme.key).post("/admin/api-keys", { name: "Late" })).outcome).toBe("401 inactive_owner");
    expect(await keyward.whoami(acme.key)).toBe("401 inactive_owner");

    const billing = await keyward.createKey({ role: "Administrator", scopes: ["Admin.Organizations.Edit"] });
    const enable = () => keyward.as(billing.key).patch(`/admin/organizations/${acme.id}`, { enabled: true });
    expect((await enable()).outcome, "it would revive an Administrator key stronger than the caller").toBe(
      "403 forbidden",
    );
    await keyward.succeed("patch", `/admin/api-keys/${acme.keyId}`, { role: "Consumer" });
    expect([(await enable()).status, await keyward.whoami(acme.key)]).toEqual([200, "200"]);
  });

  it("is refused, and not left unlimited, if its plan's row is missing", async () => {
    const { key } = await customerOn(startKeyward());
    await queryD1("delete from plans");
    expect(await startKeyward().whoami(key)).toBe("401 inactive_owner");
  });

  it("can change nothing that it pays for, whatever scopes its key holds", async () => {
    const keyward = startKeyward();
    const acme = await customerOn(
      keyward,
      { quota: MONTHLY(5) },
      { role: "Administrator", scopes: [...BUILT_IN_SCOPES] },
    );
    const tenant = keyward.as(acme.key);
    const own = `/admin/organizations/${acme.id}`;
    const patches = {
      planId: null,
      externalId: "x",
      meta: {},
      enabled: true,
      rateLimit: PER_MINUTE(9),
      quota: MONTHLY(9),
    };
    const refused = [
      ...(await Promise.all(Object.entries(patches).map(([field, value]) => tenant.patch(own, { [field]: value })))),
      await tenant.put("/keyward/plans/pro", FREE),
      await tenant.delete("/keyward/plans/pro"),
      await tenant.post(`/keyward/organizations/${acme.id}/credits`, { amount: 5, reference: "gift" }),
      await tenant.post("/admin/api-keys", { name: "Mine", trusted: true }),
    ];
    expect(outcomes(refused)).toEqual({ "403 forbidden": 10 });
    expect((await tenant.patch(own, { name: "Acme Ltd" })).status).toBe(200);
    expect(await acme.bill(), "managing Keyward is on no bill").toEqual([0, 0]);
    const other = await customerOn(keyward);
    expect((await tenant.get(`/keyward/organizations/${other.id}/standing`)).status).toBe(404);
  });
});

describe("credits", () => {
  it("are added once for each reference, also in a race", async () => {
    const keyward = startKeyward();
    const acme = await customerOn(keyward, { quota: MONTHLY(0) });
    expect(await times(5, () => acme.buy(30, "pi_1"))).toEqual(Array(5).fill({ credits: 30 }));
    expect((await keyward.succeed("get", "/admin/audit?action=organization.credits")).total).toBe(1);
    const add = (body, id = acme.id) => keyward.admin.post(`/keyward/organizations/${id}/credits`, body);
    expect((await add({ amount: 31, reference: "pi_1" })).outcome).toBe("409 conflict");
    for (const amount of [0, -1, 1.5, 1e13]) expect((await add({ amount, reference: "pi_2" })).status).toBe(400);
    expect((await add({ amount: 1, reference: "pi_2" }, "nobody")).status).toBe(404);
    await keyward.as(acme.key).get("/books");
    expect([await acme.buy(30, "pi_1"), await acme.buy(5, "pi_2")]).toEqual([{ credits: 29 }, { credits: 34 }]);
  });

  it("and an administrator's looks do not place the organization's object", async () => {
    const keyward = startKeyward();
    const acme = await customerOn(keyward, { quota: MONTHLY(9) });
    await acme.buy(3);
    await acme.bill();
    const standing = () => keyward.succeed("get", `/keyward/organizations/${acme.id}/standing`);
    expect(await standing()).toMatchObject({ planName: "Pro", credits: 3, quota: { used: 0, remaining: 9 } });
    expect(keyward.storage.calls.filter(({ subject }) => subject?.startsWith("organization:"))).toEqual([]);
    await keyward.as(acme.key).get("/books");
    expect((await standing()).quota.used).toBe(1);
  });
});
