import { readFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { describe, expect, it } from "vitest";
import { importRowCount } from "../../src/base/import-cost.ts";
import { workbook } from "../import-files/support.ts";
import { keyward, runDocs, succeed } from "../support/node/command.ts";
import { deploy, serveOnLoopback } from "../support/node/deployment.ts";
import {
  csv,
  ROLE_EXPORT,
  SALTED_EXPORT,
  SCOPED_EXPORT,
  sha256,
  utf16,
  windows1252,
} from "../support/node/key-files.ts";
import { MASTER_KEY, SECRETS } from "../support/secrets.ts";
import { failure, session } from "./support.ts";

describe("the commands in docs/cli.md", () => {
  it("manage keys", async () => {
    const { options, succeed: call } = await session();
    await runDocs("cli.md", "Keys", options);
    expect((await call("get", "/admin/api-keys?sort=name")).items).toMatchObject([
      { name: "Mobile app", status: "active", scopes: ["orders.read"], rateLimit: { limit: 100, windowSeconds: 60 } },
      {
        name: "Nightly job",
        status: "revoked",
        role: "Curator",
        quota: { limit: 5000, period: "month" },
        expiresAt: null,
      },
    ]);
  });

  it("manage bans and IP rules", async () => {
    const { options, whoami, succeed: call } = await session();
    const output = await runDocs("cli.md", "Bans and IP rules", options);
    expect(output).toMatch(/^203\.0\.113\.9 .* Scraping$/m);
    expect(output).toMatch(/^allowed +false$/m);
    expect((await call("get", "/admin/security/bans")).items).toEqual([]);
    expect(await whoami(MASTER_KEY, "192.0.2.77")).toBe("403 ip_blocked");
  });

  it("read and replace the policy", async () => {
    const { options, succeed: call } = await session();
    await runDocs("cli.md", "Policy", options);
    expect((await call("get", "/admin/audit?action=policy.update")).total).toBe(1);
    expect(JSON.parse(readFileSync(join(options.cwd, "policy.json"), "utf8"))).toEqual(
      await call("get", "/admin/policy"),
    );
  });

  it("hash a key so that it works as the bootstrap key", async () => {
    const env = { ADMIN_KEY: "a-second-bootstrap-key", ENCRYPTION_SALT: SECRETS.ENCRYPTION_SALT };
    const { whoami } = await deploy({ ADMIN_API_KEY_SHA256: await runDocs("cli.md", "Hashing", { env }) });
    expect(await whoami(env.ADMIN_KEY)).toBe("200");
    expect(await succeed(keyward(["hash", "--unsalted", "plain"]))).toBe(`${sha256("plain")}\n`);
    expect(await keyward(["hash", "plain"])).toEqual(failure(2, /--salt/));
  });
});

describe("for people and for scripts", () => {
  it("takes the key from --api-key or --api_key before the environment", async () => {
    const { json, createKey } = await session();
    const { id, key } = await createKey();
    for (const flag of ["--api-key", "--api_key"]) expect((await json("whoami", flag, key)).keyId).toBe(id);
  });

  it("falls back on PANGEO_FORGE_API_KEY, but our own name wins", async () => {
    const { options, createKey } = await session();
    const { id, key } = await createKey();
    const keyIdWith = async (KEYWARD_API_KEY) => {
      const env = { ...options.env, KEYWARD_API_KEY, PANGEO_FORGE_API_KEY: key };
      return JSON.parse(await succeed(keyward(["whoami", "--json"], { env }))).keyId;
    };
    expect([await keyIdWith(undefined), await keyIdWith(MASTER_KEY)]).toEqual([id, "bootstrap"]);
  });

  it("tells refusals, bad input and silence apart by exit code, and repeats no key", async () => {
    const { cli, createKey } = await session();
    const { key } = await createKey();
    const { origin } = await serveOnLoopback((_request, response) => response.destroy());
    expect(await cli("keys", "list", "--api-key", key)).toEqual(failure(1, /Administrator.*\(forbidden\)/));
    expect(JSON.parse((await cli("keys", "show", "nothing", "--json")).stderr).code).toBe("not_found");
    expect(await cli("keys", "create", "Old", "--expires", "2020-01-01")).toEqual(
      failure(2, /expiresAt: must be in the future/),
    );
    expect(await cli("keys", "create", "Bare", "--scopes", "")).toEqual(failure(2, /Name some scopes/));
    expect(await keyward(["keys", "list"])).toEqual(failure(2, /KEYWARD_URL/));
    expect(await cli("whoami", "--url", origin)).toEqual(failure(3, /Cannot reach/));
    for (const words of [
      ["whoami", `--apikey=${key}`],
      ["keys", "revoke", key],
      ["keys", key],
    ]) {
      const { code, stderr } = await cli(...words);
      expect([code, stderr.includes(key.slice(-20))]).toEqual([2, false]);
    }
  });

  it("does nothing sweeping without a confirmation", async () => {
    const { cli, json, file, createKey, whoami } = await session();
    const { key } = await createKey();
    for (const words of [
      ["keys", "revoke", "--all"],
      ["policy", "set", file("policy.json", '{"rules":[]}')],
      ["ip-rules", "add", "deny", "0.0.0.0/0", "--force"],
    ]) {
      expect(await cli(...words)).toEqual(failure(1, /--yes/));
    }
    expect(await whoami(key)).toBe("200");
    expect(await json("keys", "revoke", "--all", "--yes")).toEqual({ revoked: 1 });
    expect(await whoami(key)).toBe("401 revoked_key");
  });

  it("revokes a leaked key that is piped in", async () => {
    const { options, createKey, whoami } = await session();
    const { key } = await createKey();
    await succeed(keyward(["keys", "revoke", "--value", "-"], { ...options, input: utf16(`${key}\r\n`) }));
    expect(await whoami(key)).toBe("401 revoked_key");
  });

  it("names its own option when a rule would shut the caller out, and edits and removes rules", async () => {
    const { cli, json } = await session();
    expect(await cli("ip-rules", "add", "deny", "127.0.0.0/8")).toEqual(failure(1, /--force/));
    const { id } = await json("ip-rules", "add", "deny", "192.0.2.0/24");
    expect((await json("ip-rules", "disable", id)).enabled).toBe(false);
    await json("ip-rules", "remove", id);
    expect(await json("ip-rules", "list")).toEqual([]);
  });

  it("keeps a name's control characters away from the terminal", async () => {
    const { cli, createKey } = await session();
    const name = "Red\x1b[31m\x9b2J\u202e\nrow";
    await createKey({ name });
    expect(await succeed(cli("keys", "list"))).toMatch(
      /^ID .* CREATED BY NAME +NAME\n[ -~]* Bootstrap key +Red \[31m 2J {2}row\n$/,
    );
    const printed = await succeed(cli("keys", "list", "--json"));
    expect(printed).toMatch(/^[ -~\n]*$/);
    expect(JSON.parse(printed)[0].name).toBe(name);
  });

  it("reads a policy that PowerShell saved, and says what is wrong with a bad one", async () => {
    const { cli, json, file } = await session();
    const policy = { rules: [{ path: "/café/*", public: true }] };
    const set = (content) => ["policy", "set", file("policy.json", content), "--yes"];
    expect((await json(...set(utf16(JSON.stringify(policy))))).policy).toEqual(policy);
    expect(await cli(...set(windows1252(JSON.stringify(policy))))).toEqual(failure(2, /Save it as UTF-8/));
    expect(await cli(...set('{"rules":[{"path":"/","role":"Boss"}]}'))).toEqual(failure(2, /rules\.0\.role/));
    expect(await cli(...set('{"rules":[\n{"path":"/"},\n]}'))).toEqual(failure(2, /line 2, which has a comma/));
    expect(await cli(...set('{"rules":[]}'), "--if-match", "stale")).toEqual(failure(1, /conflict/));
    expect(await cli("policy", "set", "absent.json")).toEqual(failure(2, /Cannot read absent.json: no such file/));
  });
});

/** A stand-in for what lies before the import route. It answers `[status, body, headers]` if `answer` gives them. */
async function inFrontOf(target, answer) {
  const bodies = [];
  const { origin } = await serveOnLoopback(async (request, response) => {
    const body = await text(request);
    bodies.push(JSON.parse(body));
    const [status, page, headers] = answer(bodies.at(-1)) || [];
    if (status) return response.writeHead(status, headers).end(page);
    const reply = await fetch(target + request.url, { method: "POST", headers: { "x-api-key": MASTER_KEY }, body });
    response.writeHead(reply.status).end(await reply.text());
  });
  return { origin, bodies };
}

describe("keys import", () => {
  const own = (count, extra = () => ({})) =>
    JSON.stringify(
      Array.from({ length: count }, (_, at) => ({ hash: sha256(`key-${at}`), scheme: "sha256", ...extra(at) })),
    );

  it("lets clients keep their keys, in all three layouts", async () => {
    const { options, json, file, as, whoami } = await session();
    file("keys.csv", windows1252(csv(SCOPED_EXPORT, ";")));
    expect(await runDocs("import.md", "From the command line", options)).toMatch(
      /Would import 4 .*\nImported 4, skipped 0/,
    );
    for (const rows of [ROLE_EXPORT, SALTED_EXPORT]) {
      expect(await json("keys", "import", file("more.csv", utf16(csv(rows, "\t"))))).toMatchObject({ imported: 2 });
    }
    const identity = async (name) => (await as(`old-${name}-key`).get("/keyward/whoami")).body;
    expect(await identity("till")).toMatchObject({ role: "Consumer", scopes: ["sales.write", "stock.read"] });
    expect(
      await Promise.all(["radio", "tagger", "admin", "editor", "leaked", "paused", "trial"].map(identity)),
    ).toMatchObject([
      ...["Consumer", "Curator", "Administrator", "Curator"].map((role) => ({ role })),
      ...["revoked_key", "disabled_key", "expired_key"].map((code) => ({ code })),
    ]);
    expect(await whoami(sha256("old-radio-key"))).toBe("401 invalid_key");
  });

  it("reads a workbook, and gives a chosen role to an export that has none", async () => {
    const { json, file, as } = await session();
    const rows = [
      ["hashed_key", "clearance"],
      [sha256("old-key"), "Consumer"],
    ];
    await json("keys", "import", file("keys.xlsx", workbook({ Keys: rows })), "--default-role", "Consumer");
    expect((await as("old-key").get("/keyward/whoami")).body.role).toBe("Consumer");
  });

  it("hashes Kong's keys before it sends or prints anything", async () => {
    const { cli, file, edgeOrigin, whoami } = await session();
    const { origin, bodies } = await inFrontOf(edgeOrigin, () => undefined);
    const path = file("kong.json", '{"consumers":[{"username":"pat","keyauth_credentials":[{"key":"hush-hush"}]}]}');
    const runs = [
      await cli("keys", "import", path, "--url", origin, "--dry-run", "--json"),
      await cli("keys", "import", path, "--url", origin),
    ];
    expect(JSON.stringify([runs, bodies])).not.toContain("hush");
    expect(await whoami("hush-hush")).toBe("200");
  });

  it("says how many rows it will write, and when that nears the free plan's day", async () => {
    const { cli, json, file } = await session();
    expect((await json("keys", "import", file("few.json", own(2)), "--dry-run")).rowsToWrite).toBe(importRowCount(2));
    expect((await cli("keys", "import", "few.json")).stderr).toContain(`about ${importRowCount(2)} rows to D1. Keys`);
    expect(await succeed(cli("keys", "import", file("many.json", own(5002)), "--dry-run"))).toMatch(
      /Would import 5000 .* about 55,\d{3} rows to D1. Cloudflare's free plan allows 100,000 a day/,
    );
  });

  it.each([
    "error code: 1102",
    '<h1>Error <span class="cf-error-code">1102</span></h1>',
    '{"status":503,"error_code":1102}',
  ])("shrinks its batches when Cloudflare answers %s", async (page) => {
    const { cli, file, edgeOrigin, keyCount } = await session();
    const { origin, bodies } = await inFrontOf(edgeOrigin, ({ keys }) => keys.length > 40 && [503, page]);
    const { code, stderr } = await cli("keys", "import", file("keys.json", own(200)), "--url", origin);
    expect([code, stderr, await keyCount()]).toEqual([0, expect.stringMatching(/error 1102.* 13 keys a call/), 200]);
    expect(bodies.filter(({ dryRun }) => !dryRun).map(({ keys }) => keys.length)).toEqual([
      200,
      50,
      ...Array(15).fill(13),
      5,
    ]);
  });

  it("checks ahead once a cut-off splits a file, and gives up if one key is too much", async () => {
    const { cli, file, edgeOrigin, keyCount } = await session();
    const cutOffPast = async (most) =>
      (await inFrontOf(edgeOrigin, ({ keys }) => keys.length > most && [503, "error code: 1102"])).origin;
    const path = file(
      "keys.json",
      own(20, (at) => (at === 19 ? { ownerId: "nobody" } : {})),
    );
    expect(await cli("keys", "import", path, "--url", await cutOffPast(5))).toEqual(
      failure(2, /row 20, column ownerId/),
    );
    expect(await cli("keys", "import", path, "--url", await cutOffPast(0))).toEqual(
      failure(3, /error: Cloudflare .* 1102/),
    );
    expect(await keyCount()).toBe(0);
  });

  it("sends smaller batches when one could never fit in the write budget", async () => {
    const { cli, file, keyCount } = await session({ DAILY_WRITE_BUDGET: "300" });
    expect(await cli("keys", "import", file("keys.json", own(40)))).toEqual(
      failure(1, /10 keys a call.*Stopped after 20 of 40.*00:00 UTC/s),
    );
    expect(await keyCount()).toBe(20);
  });

  it.each([0, 20])("stops when the day's writes are spent after %i keys, and goes on later", async (allowed) => {
    const { cli, json, file, edgeOrigin } = await session();
    const refusal = JSON.stringify({
      type: "urn:keyward:problem:quota_exceeded",
      code: "quota_exceeded",
      detail: "Spent.",
    });
    let sent = 0;
    const { origin } = await inFrontOf(edgeOrigin, ({ keys, dryRun }) => {
      if (!dryRun) sent += keys.length;
      return sent > allowed && [429, refusal, { "retry-after": "300" }];
    });
    expect(await cli("keys", "import", file("keys.json", own(35)), "--batch-size", "10", "--url", origin)).toEqual(
      failure(
        1,
        new RegExp(`Stopped after ${allowed} of 35. Run the command again later to go on from there.\\n.* 300 s`),
      ),
    );
    expect(await json("keys", "import", "keys.json")).toMatchObject({ imported: 35 - allowed, skipped: allowed });
  });

  it("writes nothing in a dry run, or from a file with a fault", async () => {
    const { cli, json, file, keyCount } = await session();
    const preview = await json(
      "keys",
      "import",
      file("keys.csv", csv(SCOPED_EXPORT)),
      "--dry-run",
      "--default-role",
      "curator",
    );
    expect(preview.keys.map(({ row, role, status }) => `${row} ${role} ${status}`)).toEqual([
      ...["2 Curator active", "3 Curator revoked", "4 Curator disabled", "5 Curator expired"],
    ]);
    const faulty = file("keys.csv", csv([...ROLE_EXPORT, ["3", "Odd", sha256("odd"), "Boss", ""]]));
    expect(await cli("keys", "import", faulty)).toEqual(failure(2, /row 4, column role: "Boss"/));
    expect(await keyCount()).toBe(0);
  });

  it("finds what only Keyward can refuse before the first batch, and names the row", async () => {
    const { cli, file, createKey, keyCount } = await session();
    const ending = (fields) =>
      file(
        "keys.json",
        own(1500, (at) => (at === 1400 ? fields : {})),
      );
    expect(await cli("keys", "import", ending({ owner_id: "nobody" }))).toEqual(
      failure(2, /row 1401, column owner_id: no profile/),
    );
    const { key } = await createKey({ role: "Administrator", scopes: ["Admin.ApiKeys.Create"] });
    const grasping = ending({ scopes: ["Admin.Users.Edit"] });
    expect(await cli("keys", "import", grasping, "--api-key", key)).toEqual(
      failure(1, /row 1401: .*Admin\.Users\.Edit/),
    );
    expect(await keyCount()).toBe(1);
  });

  it("keeps each call within 1,000 records and 2 MB", async () => {
    const { json, file, keyCount } = await session();
    const heavy = own(2100, (at) => (at < 700 ? { description: "語".repeat(1500) } : {}));
    expect(await json("keys", "import", file("keys.json", heavy))).toMatchObject({ imported: 2100, skipped: 0 });
    expect(await keyCount()).toBe(2100);
  });

  it("waits out the rate limit", async () => {
    const { cli, file, keyCount } = await session({ RATE_LIMIT_KEY_GENERATION: "2", RATE_LIMIT_WINDOW_SECONDS: "12" });
    const { code, stderr } = await cli("keys", "import", file("keys.json", own(1001)));
    expect(stderr).toMatch(/Sent 1000 of 1001\.\nWaiting \d+ s \(rate_limited\)[\s\S]*Sent 1001 of 1001/);
    expect([code, await keyCount()]).toEqual([0, 1001]);
  });

  it("goes on from where an interrupted run stopped", async () => {
    const { cli, json, file, edgeOrigin, keyCount } = await session();
    let calls = 0;
    // The check ahead and the first batch get through.
    const { origin } = await inFrontOf(edgeOrigin, () => ++calls > 2 && [502, "Bad gateway"]);
    const path = file("keys.json", own(1200));
    expect(await cli("keys", "import", path, "--url", origin)).toEqual(failure(3, /Stopped after 1000 of 1200/));
    expect(await json("keys", "import", path)).toMatchObject({ imported: 200, skipped: 1000 });
    expect(await keyCount()).toBe(1200);
  });
});
