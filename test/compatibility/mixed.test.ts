// During a deploy, and in Workers that are upgraded one at a time, a release's isolates share storage with today's.
import { beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { checkOutRelease, RELEASES } from "../../scripts/release.ts";
import { bundle, keywardWorker, launch, originOf } from "../../scripts/workerd.ts";
import { outcomes, ROOMY_LIMITS, times } from "../support/client.ts";
import { clientAt } from "../support/node/deployment.ts";
import { SECRETS } from "../support/secrets.ts";

const SETTINGS = {
  ...SECRETS,
  ...ROOMY_LIMITS,
  ENVIRONMENT: "development",
  LOCALHOST_BYPASS: "false",
  CACHE_LEASE_MS: "100",
  // A writer of 0.1.0 cannot tell a replica, and waits this long for it.
  REPLICA_LEASE_SECONDS: "3",
};

describe.each(Object.keys(RELEASES))("isolates of %s beside today's", (version) => {
  const scripts = {};
  beforeAll(() => Object.assign(scripts, { old: bundle("src/index.ts", checkOutRelease(version)), new: bundle() }));

  it.each(["new", "old"])("share revocations and one exact quota, with the %s objects", async (home) => {
    const names = Object.keys(scripts);
    const miniflare = await launch(
      names.map((name) =>
        keywardWorker(name, scripts[name], SETTINGS, { home, replicas: home === "new" && name === "new" }),
      ),
    );
    onTestFinished(() => miniflare.dispose());
    const [old, today] = await Promise.all(names.map(async (name) => clientAt(await originOf(miniflare, name))));

    for (const [writer, reader] of [
      [old, today],
      [today, old],
    ]) {
      const { id, key } = await writer.createKey();
      expect([await reader.whoami(key), await writer.whoami(key)]).toEqual(["200", "200"]);
      await writer.succeed("delete", `/admin/api-keys/${id}`);
      expect([await reader.whoami(key), await writer.whoami(key)]).toEqual(["401 revoked_key", "401 revoked_key"]);
    }

    const { id, key } = await old.createKey({ quota: { limit: 10, period: "total" } });
    const racing = await times(30, (index) => [old, today][index % 2].as(key).get("/keyward/whoami"));
    expect(outcomes(racing)).toEqual({ 200: 10, "429 quota_exceeded": 20 });
    expect((await today.succeed("get", `/admin/api-keys/${id}/usage`)).quota.used).toBe(10);

    const database = await miniflare.getD1Database("KEYWARD_DB", "new");
    expect(await database.prepare("select count(*) as count from replicas").first("count")).toBe(
      Number(home === "new"),
    );
  });
});
