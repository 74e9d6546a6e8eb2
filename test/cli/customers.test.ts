import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { runDocs, succeed } from "../support/node/command.ts";
import { serveOnLoopback } from "../support/node/deployment.ts";
import { failure, session } from "./support.ts";

it("the commands in docs/cli.md manage customers, and show their history", async () => {
  const { options, json } = await session();
  const output = await runDocs("cli.md", "Customers", options);
  expect(output).toMatch(/^free +60\/60 +2000\/month +2 +Free$/m);
  expect(output).toMatch(/^quota +1000000\/month$.*^credits +50000$/ms);
  expect(output).toMatch(/^http:\S+\/keyward\/portal\/\S+$/m);
  expect(await json("keys", "list", "--organization", "cus_42")).toMatchObject([{ organizationName: "Acme Ltd" }]);
  expect(readFileSync(join(options.cwd, "usage.csv"), "utf8")).toMatch(/^organizationId,.*"Acme Ltd","cus_42",0,0/s);
  const history = await runDocs("cli.md", "Finding out what happened", options);
  expect(history).toMatch(/organization\.update .*"planId":"pro".*organization\.create.* plan\./s);
});

it("shows what a customer was charged, and what it has left", async () => {
  const { cli, json, createKey, succeed: call } = await session();
  await json("plans", "create", "pro", "--rate-limit", "100/60", "--quota", "50/total");
  const { id } = await json("organizations", "create", "Acme", "--plan", "pro");
  const { key, id: keyId } = await createKey({ organizationId: id });
  await call("post", "/keyward/verify", { key, cost: 7 });
  const usage = ["usage", "--organization", "acme"];
  expect(await json(...usage, "--group-by", "key")).toMatchObject([{ keyId, requests: 1, units: 7 }]);
  expect(await json(...usage, "--month", "2024-02", "--group-by", "day")).toEqual([]);
  expect((await json("me", "--api-key", key)).quota.remaining).toBe(43);
  expect(await succeed(cli("keys", "list"))).toMatch(/ORGANIZATION NAME.* Acme +Test key/s);
  expect(await cli("usage", "--month", "2030-13")).toEqual(failure(2, /2030-01/));
  expect(await cli("usage", "--from", "May", "--csv")).toEqual(failure(2, /from: /));
});

it("changes only what it is told to, and asks before it deletes a customer", async () => {
  const { cli, json } = await session();
  const plan = await json("plans", "create", "pro", "--rate-limit", "100/60", "--quota", "0/total", "--max-keys", "3");
  expect(await json("plans", "edit", "pro", "--max-keys", "none")).toEqual({ ...plan, maxKeys: null });
  expect(await cli("plans", "create", "pro", "--rate-limit", "1/60")).toEqual(failure(1, /already exists/));
  expect(await cli("plans", "create", "free")).toEqual(failure(2, /--rate-limit/));

  const made = await json("organizations", "create", "Acme", "--plan", "pro", "--quota", "9/day");
  expect(await json("organizations", "edit", "Acme", "--quota", "none")).toEqual({ ...made, quota: null });
  expect((await json("organizations", "disable", "Acme")).enabled).toBe(false);
  expect(await cli("plans", "delete", "pro")).toEqual(failure(1, /conflict/));
  expect(await cli("organizations", "delete", "Acme")).toEqual(failure(1, /deletes Acme.*--yes/));
  await json("organizations", "delete", "Acme", "--yes");
  expect(await json("plans", "delete", "pro")).toEqual({ deleted: "pro" });
});

it("takes a whole name, prefers an id, and never guesses", async () => {
  const { cli, json, createKey, succeed: call } = await session();
  const organization = (name) => call("post", "/admin/organizations", { name });
  const [acme, twin, longer] = [await organization("Acme"), await organization("ACME"), await organization("Acme 2")];
  const ambiguous = await cli("organizations", "disable", "Acme");
  expect(ambiguous).toEqual(failure(2, /2 organizations go by "Acme"/));
  for (const { id } of [acme, twin]) expect(ambiguous.stderr).toContain(id);
  expect((await json("organizations", "show", "acme 2")).id).toBe(longer.id);
  expect(await cli("organizations", "show", "Acm")).toEqual(failure(1, /No organization has the name or id "Acm"/));

  const name = "acme-production-backend";
  const old = await createKey({ name });
  await createKey({ name: old.id });
  expect((await json("keys", "revoke", old.id)).id).toBe(old.id);
  const { id } = await createKey({ name });
  expect((await json("keys", "show", name)).id).toBe(id);
});

it("works by id for a key that may not list, and keeps a pasted secret out of URLs", async () => {
  const { cli, json, createKey, succeed: call } = await session();
  const { id } = await call("post", "/admin/organizations", { name: "Acme" });
  const { key } = await createKey({ role: "Administrator", scopes: ["Admin.ApiKeys.View"] });
  expect(await json("keys", "list", "--organization", id, "--api-key", key)).toEqual([]);
  expect(await cli("keys", "list", "--organization", "Acme", "--api-key", key)).toEqual(
    failure(1, /Organizations.View/),
  );

  const urls = [];
  const { origin } = await serveOnLoopback(({ url }, response) => {
    urls.push(url);
    response.end('{"items":[]}');
  });
  expect(await cli("keys", "show", key, "--url", origin)).toEqual(failure(2, /not a key's name or id/));
  expect(urls).toEqual([`/admin/api-keys?search=${key.slice(0, 8)}&limit=200`]);
});

it("warns of a limit that one address could never reach, until the key is trusted", async () => {
  const { cli } = await session();
  const created = await cli("keys", "create", "Busy", "--rate-limit", "6000/60", "--json");
  expect(created.stderr).toMatch(/^warning: .*each address/);
  expect(await cli("keys", "edit", "Busy", "--trusted")).toMatchObject({ code: 0, stderr: "" });
  expect(await cli("keys", "edit", "Busy", "--name", "Busier")).toMatchObject({ code: 0, stderr: "" });
  expect((await cli("keys", "edit", "Busier", "--no-trusted")).stderr).toMatch(/^warning: /);
});
