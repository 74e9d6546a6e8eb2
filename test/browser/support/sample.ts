// A deployment that looks lived in, so that every page has something to show.
import { sha256, times } from "../../support/client.ts";

const HOUR = 3_600_000;
const DAY = 24 * HOUR;

// Name, role, organization, owner, scopes, age in days, days to expiry, hours since the last use.
const KEYS = [
  ["Legacy reporting script", "Consumer", null, 0, ["orders.read"], 210, null, 1500],
  ["Trial: Tailspin Toys", "Consumer", 2, 1, ["catalog.read"], 45, -15, 380],
  ["Warehouse scanners", "Curator", 0, 1, ["catalog.read", "orders.read", "orders.write"], 40, null, 0.4],
  ["Staging smoke tests", "Consumer", null, 0, ["catalog.read", "orders.read"], 31, 60, 170],
  ["Edge proxy (nginx)", "Consumer", null, 0, ["Keys.Verify"], 24, null, 0.1],
  ["On-call dashboard", "Administrator", null, null, ["Admin.ApiKeys.View", "Admin.Security.View"], 18, 72, 3],
  ["Nightly billing export", "Consumer", 1, 2, ["invoices.read", "orders.read"], 12, 353, 9],
  ["Mobile app", "Consumer", 2, 1, ["catalog.read"], 6, null, 0.2],
  ["Storefront checkout", "Curator", 0, 1, ["catalog.read", "orders.read", "orders.write"], 2, 88, 0.05],
];

export const EXPORT_FILE = {
  name: "old-keys.csv",
  mimeType: "text/csv",
  buffer: Buffer.from(
    [
      "id,label,hashed_key,created_at",
      ...["Kiosk", "Partner feed"].map((label, id) => `${id},${label},${sha256(`old key ${label}`)},2024-03-01`),
    ].join("\n"),
  ),
};

/** No route writes the past, so ages and earlier counts go straight into the database. */
async function backdate(keyward, keys) {
  const database = await keyward.miniflare.getD1Database("KEYWARD_DB", "keyward");
  const statement = (sql, ...values) => database.prepare(sql).bind(...values);
  const now = Date.now();
  const ages = KEYS.map(([, , , , , age, expiry, idle], index) =>
    statement(
      "update api_keys set created_at = ?, expires_at = ?, last_used_at = ? where id = ?",
      ...[now - age * DAY, expiry && now + expiry * DAY, now - idle * HOUR, keys[index].id],
    ),
  );
  const counts = Array.from({ length: 23 }, (_, index) => {
    const hour = now - (now % HOUR) - (index + 1) * HOUR;
    const wave = Math.round(12 + 9 * Math.sin(index / 3) + ((index * 7) % 5));
    const incident = (...values) => statement("insert into security_counts values (?, ?, ?, ?, ?)", hour, ...values);
    return [
      statement("insert into key_usage values (?, ?, ?, ?)", keys.at(-1).id, hour, wave * 31, (index % 4) * 9),
      incident("failures", index % 3 ? "keyward" : "login", `203.0.113.${20 + (index % 4)}`, wave),
      incident(index % 2 ? "throttled" : "blocked", "keyward", "198.51.100.77", wave * (index % 5)),
    ];
  });
  await database.batch([...ages, ...counts.flat()]);
}

export async function fillWithSamples(keyward) {
  const { succeed } = keyward;
  const createEach = async (path, bodies) => {
    const created = [];
    for (const body of bodies) created.push(await succeed("post", path, body));
    return created;
  };
  await succeed("put", "/admin/roles/Curator", { scopes: ["catalog.read", "orders.read", "orders.write"] });
  const organizations = await createEach("/admin/organizations", [
    { name: "Northwind" },
    { name: "Contoso" },
    { name: "Tailspin" },
  ]);
  const profiles = await createEach("/profiles", [
    { name: "Platform", role: "Curator", externalId: "team-platform" },
    { name: "Commerce", role: "Curator", denies: ["orders.write"] },
    { name: "Finance", grants: ["invoices.read"] },
  ]);
  const keys = await createEach(
    "/admin/api-keys",
    KEYS.map(([name, role, organization, owner, scopes]) => ({
      ...{ name, role, scopes, organizationId: organizations[organization]?.id, ownerId: profiles[owner]?.id },
      quota: { limit: 100_000, period: "month" },
    })),
  );
  await succeed("delete", `/admin/api-keys/${keys[0].id}`);
  await succeed("patch", `/admin/api-keys/${keys[3].id}`, { enabled: false });
  const [rule] = await createEach("/admin/ip-rules", [
    { action: "deny", cidr: "192.0.2.0/24", description: "Scraper network" },
    { action: "allow", cidr: "2001:db8:10::/48", description: "Office" },
  ]);
  await succeed("put", "/admin/provider-configs/weather/token", { value: "a paid credential" });
  await succeed("put", "/admin/provider-configs/weather/region", { value: "eu-west", isSecret: false });
  await keyward.setPolicy(
    [
      { path: "/docs/*", methods: ["GET"], public: true },
      { path: "/orders/:id", methods: ["PUT", "DELETE"], role: "Curator", scopes: ["orders.write"] },
      { path: "/search", role: "Consumer", rateLimit: "search", description: "Costly, so limited apart" },
      { path: "/weather/*", role: "Consumer", inject: { Authorization: "weather/token" } },
    ],
    { search: { limit: 10, windowSeconds: 1 } },
  );
  await times(5, () => keyward.whoami("a wrong key", "203.0.113.20"));
  await succeed("post", "/admin/security/bans", { ip: "2001:db8:bad::1", minutes: 600, reason: "Credential stuffing" });
  await backdate(keyward, keys);
  return { key: keys.at(-1), profile: profiles[1], organization: organizations[0], rule };
}
