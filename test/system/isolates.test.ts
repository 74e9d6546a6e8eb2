// Three real isolates on shared storage: one that writes, one kept busy with the key, and one left idle.
import { expect, it } from "vitest";
import { CLIENT_IP, outcomes, times } from "../support/client.ts";
import { deploy, scratchFolder } from "../support/node/deployment.ts";

const THREE = { isolates: [{}, {}, {}] };
const ECHO_UPSTREAM = { serviceBindings: { UPSTREAM: () => new Response("upstream") } };

const CHANGES = [
  ["a revoke", "401 revoked_key", ({ id }) => ["delete", `/admin/api-keys/${id}`]],
  ["a disable", "401 disabled_key", ({ id }) => ["patch", `/admin/api-keys/${id}`, { enabled: false }]],
  ["a rotation", "401 revoked_key", ({ id }) => ["post", `/admin/api-keys/${id}/rotate`]],
  ["a narrowing", "403 ip_blocked", ({ id }) => ["patch", `/admin/api-keys/${id}`, { allowedIps: ["192.0.2.1"] }]],
  [
    "an owner's deactivation",
    "401 inactive_owner",
    ({ ownerId }) => ["patch", `/profiles/${ownerId}`, { status: "inactive" }],
  ],
  ["a deny rule", "403 ip_blocked", () => ["post", "/admin/ip-rules", { action: "deny", cidr: CLIENT_IP }]],
  ["a ban", "403 ip_banned", () => ["post", "/admin/security/bans", { ip: CLIENT_IP }]],
  ["a new policy", "403 forbidden", () => ["put", "/admin/policy", { rules: [] }]],
];

it.each(CHANGES)("once %s has returned, no later request passes on any isolate", async (_, refusal, change) => {
  const { isolates } = await deploy({ RATE_LIMIT_MAX_REQUESTS: "10000000" }, { ...THREE, options: ECHO_UPSTREAM });
  const [writer, busy, idle] = isolates;
  const owner = await writer.succeed("post", "/profiles", { name: "Pat" });
  const record = await writer.createKey({ ownerId: owner.id });
  const use = (isolate) => isolate.as(record.key).get("/books");
  for (let warm = 0; warm < 3; warm++) expect([(await use(busy)).status, (await use(idle)).status]).toEqual([200, 200]);

  let acknowledged = false;
  const later = [];
  const traffic = times(3, async () => {
    while (later.length < 30) {
      const startedLater = acknowledged;
      const reply = await use(busy);
      if (startedLater) later.push(reply);
    }
  });
  await writer.succeed(...change(record)).finally(() => {
    acknowledged = true;
  });
  later.push(await use(idle), await use(writer));
  await traffic;
  expect(Object.keys(outcomes(later))).toEqual([refusal]);
});

it("isolates that race on first use apply each migration once, and share one exact limit", async () => {
  const { isolates, miniflare } = await deploy(
    { RATE_LIMIT_MAX_REQUESTS: "5" },
    { ...THREE, storage: scratchFolder() },
  );
  const replies = await times(50, (index) => isolates[index % 3].admin.get("/keyward/whoami"));
  expect(outcomes(replies)).toEqual({ 200: 5, "429 rate_limited": 45 });
  const database = await miniflare.getD1Database("KEYWARD_DB", "keyward");
  expect(
    await database.prepare("select count(*) - count(distinct name) as repeats from d1_migrations").first("repeats"),
  ).toBe(0);
  expect(await database.prepare("select count(*) as owners from profiles").first("owners")).toBe(1);
});
