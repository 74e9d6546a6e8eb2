import { expect, it } from "vitest";
import { outcomes, times } from "../../support/client.ts";
import { queryD1, startKeyward } from "../../support/worker/keyward.ts";

const VERSIONS = "/keyward/policy/versions";
const start = (settings = {}) => startKeyward({ CACHE_LEASE_MS: "0", ...settings });
const listOf = async (keyward) => (await keyward.succeed("get", `${VERSIONS}?limit=200`)).items;
const pathsIn = async (keyward, number) =>
  (await keyward.succeed("get", `${VERSIONS}/${number}`)).policy.rules.map(({ path }) => path);

/** As 0.1.0 saves: no version, and no mark on the ETag. */
async function saveAsOldRelease(rules, etag) {
  await queryD1("insert or replace into policy values (1, ?, ?)", JSON.stringify({ rules }), etag);
  await queryD1(
    "insert into audit_log (id, at, action, actor, actor_name, target, details) values (?1, 1000, 'policy.update', 'k', 'Old admin', 'policy', ?2)",
    etag,
    JSON.stringify({ rules: rules.length, etag }),
  );
  await queryD1("update state set version = ?1, rules_version = ?1", etag);
}

it("keeps the default policy and each save, and restores one as a new version", async () => {
  const keyward = start();
  const unsaved = { number: 1, etag: '"default"', rules: 3, savedAt: null, savedByName: null, restoredFrom: null };
  expect(await listOf(keyward)).toEqual([{ ...unsaved, inForce: true, loosePatterns: false }]);
  await keyward.setPolicy([{ path: "/open", public: true }]);
  await keyward.setPolicy([]);
  expect((await keyward.call("/open")).status).not.toBe(200);

  const restored = await keyward.admin.post(`${VERSIONS}/2/restore`);
  expect(restored.body).toEqual({ rules: [{ path: "/open", public: true }] });
  expect((await keyward.call("/open")).status).toBe(200);
  const [latest] = (await keyward.succeed("get", "/admin/audit?action=policy")).items;
  expect(latest.details).toMatchObject({ rules: 1, version: 4, restoredFrom: 2, previous: { rules: 0, version: 3 } });
  expect(await listOf(keyward)).toMatchObject([
    { number: 4, inForce: true, restoredFrom: 2, etag: restored.headers.get("etag"), savedByName: latest.actorName },
    { number: 3, inForce: false, rules: 0, savedAt: expect.stringMatching(/^20/) },
    { number: 2, inForce: false, restoredFrom: null },
    { ...unsaved, inForce: false },
  ]);
});

it("loses no policy that 0.1.0 or a hand edit put in force, and lists it under the number that it then gets", async () => {
  const keyward = start();
  await listOf(keyward);
  await saveAsOldRelease([{ path: "/before-upgrade" }], "old1");
  const [old] = await listOf(keyward);
  expect(old).toMatchObject({ number: 1, savedByName: "Old admin", savedAt: "1970-01-01T00:00:01.000Z" });
  await keyward.setPolicy([{ path: "/new" }]);
  await saveAsOldRelease([{ path: "/old-isolate" }], "old2");
  await keyward.setPolicy([{ path: "/newer" }]);
  await queryD1(`update policy set document = '{"rules":[{"path":"/by-hand"}]}'`);
  await keyward.setPolicy([{ path: "/newest" }]);

  expect((await listOf(keyward)).at(-1)).toEqual({ ...old, inForce: false });
  expect((await times(6, (index) => pathsIn(keyward, index + 1))).flat().join(" ")).toBe(
    "/before-upgrade /new /old-isolate /newer /by-hand /newest",
  );
});

it("loses no policy to a backup, nor the backup's to the next save", async () => {
  const keyward = start();
  await keyward.setPolicy([{ path: "/backed-up" }]);
  const { saltProof } = await keyward.succeed("post", "/keyward/backup");
  const { columns, rows } = await keyward.succeed("get", "/keyward/backup/policy");
  await saveAsOldRelease([{ path: "/old-isolate" }], "old");
  await keyward.succeed("put", "/keyward/restore/policy", { saltProof, columns, rows });
  await keyward.setPolicy([{ path: "/new" }]);
  expect((await times(3, (index) => pathsIn(keyward, index + 3))).join(" ")).toBe("/old-isolate /backed-up /new");
});

it("a save replaces a policy that a hand edit left with no list of rules", async () => {
  const keyward = start();
  await keyward.setPolicy([]);
  await queryD1("update policy set document = '{}'");
  await keyward.setPolicy([{ path: "/mended" }]);
  expect((await listOf(keyward)).map(({ rules }) => rules)).toEqual([1, 0, 0, 3]);
});

it("a restored policy of 0.1.0 admits what it did then, and the preview warns of saving it anew", async () => {
  const keyward = start();
  await listOf(keyward);
  const rules = [{ path: "/files/:name.pdf" }, { path: "/files/*", public: true }];
  const verdicts = () => Promise.all(["/files/a.txt", "/files/a/b"].map(async (p) => (await keyward.call(p)).status));
  await saveAsOldRelease(rules, "old");
  expect(await verdicts()).toEqual([401, 200]);
  expect((await keyward.succeed("post", "/keyward/policy/preview", { rules })).warnings).toMatchObject([
    { code: "public", rule: 2, examples: [{ method: "GET", path: "/files/example" }] },
  ]);
  await keyward.setPolicy([]);
  await keyward.succeed("post", `${VERSIONS}/1/restore`);
  expect(await verdicts()).toEqual([401, 200]);
  expect((await listOf(keyward)).map(({ loosePatterns }) => loosePatterns)).toEqual([true, false, true]);
});

it("keeps the last 100, whole, through racing saves", async () => {
  const keyward = start();
  await times(104, (index) => keyward.setPolicy([{ path: `/${index}` }]));
  const versions = await listOf(keyward);
  expect(versions.map(({ number }) => number)).toEqual(Array.from({ length: 100 }, (_, index) => 105 - index));
  expect(new Set(versions.map(({ etag }) => etag)).size).toBe(100);
  expect(versions[0].etag).toBe((await keyward.admin.get("/admin/policy")).headers.get("etag"));
  expect((await keyward.admin.post(`${VERSIONS}/5/restore`)).body.detail).toBe(
    "The policy has no version 5. Only the last 100 are kept.",
  );
});

it("a restore meets the checks of a save, and a refused one leaves no version", async () => {
  const keyward = start({ UPSTREAMS: "llm=https://llm.example.com" });
  await keyward.succeed("put", "/keyward/plans/pro", { name: "Pro", rateLimit: { limit: 1, windowSeconds: 1 } });
  await keyward.setPolicy([{ path: "/*", plans: ["pro"] }]);
  await keyward.setPolicy([{ path: "/*", upstream: "llm" }]);
  await keyward.setPolicy([]);
  await keyward.succeed("delete", "/keyward/plans/pro");
  const { admin } = start();
  expect((await admin.post(`${VERSIONS}/2/restore`)).body.detail).toMatch(/^rules.0.plans: no plan/);
  expect((await admin.post(`${VERSIONS}/3/restore`)).body.detail).toMatch(/^rules.0.upstream: "llm" is not in/);
  expect((await admin.post(`${VERSIONS}/1/restore`, { force: true })).body.detail).toBe("force: unknown field");
  expect((await admin.get(`${VERSIONS}/first`)).body.detail).toMatch(/^number: /);

  const { etag } = await keyward.succeed("get", "/keyward/policy/compare?to=1");
  const replies = await times(3, () => admin.post(`${VERSIONS}/1/restore`, undefined, { "if-match": etag }));
  expect(outcomes(replies)).toEqual({ 200: 1, "409 conflict": 2 });
  expect(await listOf(keyward)).toHaveLength(5);
});

it("a preview and a comparison give warnings and changes, and save nothing", async () => {
  const keyward = start();
  await keyward.setPolicy([{ path: "/admin/*" }, { path: "/*", public: true }]);
  const proposed = { rules: [{ path: "/*", public: true }] };
  const review = await keyward.succeed("post", "/keyward/policy/preview", proposed);
  expect(review).toMatchObject({
    etag: (await keyward.admin.get("/admin/policy")).headers.get("etag"),
    warnings: [{ code: "public", rule: 1, examples: [{ method: "GET", path: "/admin" }] }],
    changes: [{ kind: "removed", subject: "rule", name: "/admin/*", from: 1, to: null }],
  });
  expect(await listOf(keyward)).toHaveLength(2);
  const unknown = await keyward.admin.post("/keyward/policy/preview", { rules: [{ path: "/*", plans: ["gold"] }] });
  expect(unknown.body.detail).toBe('rules.0.plans: no plan has the id "gold"');

  await keyward.setPolicy(proposed.rules);
  expect(await keyward.succeed("get", "/keyward/policy/compare?from=2")).toEqual(review);
});

it("does not tell a caller in an organization who saved a version", async () => {
  const keyward = start();
  const adminOf = async (name) => {
    const { id: organizationId } = await keyward.succeed("post", "/admin/organizations", { name });
    return keyward.as((await keyward.createKey({ name: `${name} admin`, role: "Administrator", organizationId })).key);
  };
  const [acme, globex] = [await adminOf("Acme"), await adminOf("Globex")];
  expect((await acme.put("/admin/policy", { rules: [] })).status).toBe(200);
  expect((await listOf(keyward))[0].savedByName).toBe("Acme admin");
  expect((await globex.get(VERSIONS)).body.items[0].savedByName).toBe(null);
  expect((await globex.get(`${VERSIONS}/2`)).body.savedByName).toBe(null);
});
