// A deployment that looks lived in, so that every page has something to show.
import { sha256, times } from "../../support/client.ts";
import { pastTraffic } from "./traffic.ts";

const HOUR = 3_600_000;
const DAY = 24 * HOUR;

const LONG_NAME =
  "The Federated Association of Independent Alpine Weather Observatories and Avalanche Research Stations of Central Europe (Procurement)";
const UNBROKEN_NAME = `ci_${"integration_".repeat(14)}runner`;

const monthly = (limit) => ({ limit, period: "month" });
const perMinute = (limit) => ({ limit, windowSeconds: 60 });

const PLANS = {
  free: { name: "Free", rateLimit: perMinute(60), quota: monthly(1000), maxKeys: 2 },
  pro: { name: "Pro", rateLimit: perMinute(6000), quota: monthly(500_000), maxKeys: 20 },
  enterprise: { name: "Enterprise", rateLimit: { limit: 500, windowSeconds: 1 } },
  prepaid: { name: "Pay as you go", rateLimit: perMinute(600), quota: monthly(0) },
};

const ORGANIZATIONS = [
  { name: "Northwind", planId: "pro", externalId: "cus_Q4hT7nW2", meta: { region: "eu" }, credits: 25_000 },
  { name: "Contoso", planId: "enterprise", externalId: "cus_M8xK3pLa" },
  { name: "Tailspin", planId: "free", externalId: "cus_Z1cV9rBe" },
  { name: "Fabrikam", planId: "prepaid", externalId: "cus_H6dS5yUo", credits: 200_000 },
  { name: LONG_NAME, planId: "pro", quota: monthly(100_000), credits: 40_000 },
  { name: "Wingtip Toys", planId: "free", externalId: "cus_A2gN4jXi", enabled: false },
  { name: "Internal tools" },
];

const READ = ["catalog.read", "orders.read"];
const WRITE = [...READ, "orders.write"];

// `age` and `expiry` are in days from now, and `idle` in hours. `units` is what the key has spent this month.
const KEYS = [
  { name: "Legacy reporting script", owner: 0, scopes: ["orders.read"], age: 210, idle: 1500 },
  {
    name: "Trial: Tailspin Toys",
    organization: 2,
    owner: 1,
    scopes: ["catalog.read"],
    age: 45,
    expiry: -15,
    idle: 380,
  },
  {
    name: "Warehouse scanners",
    role: "Curator",
    organization: 0,
    owner: 1,
    scopes: WRITE,
    age: 40,
    idle: 0.4,
    units: 131_870,
  },
  { name: "Staging smoke tests", owner: 0, scopes: READ, age: 31, expiry: 60, idle: 170 },
  { name: "Edge proxy (nginx)", owner: 0, scopes: ["Keys.Verify"], trusted: true, age: 24, idle: 0.1 },
  {
    name: "On-call dashboard",
    role: "Administrator",
    scopes: ["Admin.ApiKeys.View", "Admin.Security.View"],
    age: 18,
    expiry: 72,
    idle: 3,
  },
  { name: UNBROKEN_NAME, organization: 4, scopes: READ, age: 16, idle: 2, units: 112_400 },
  {
    name: "Partner demo",
    organization: 6,
    scopes: READ,
    rateLimit: perMinute(5000),
    quota: monthly(500),
    age: 14,
    idle: 5,
    units: 500,
  },
  {
    name: "Nightly billing export",
    organization: 1,
    owner: 2,
    scopes: ["invoices.read", "orders.read"],
    age: 12,
    expiry: 4,
    idle: 9,
    units: 1_284_310,
  },
  { name: "Support assistant", organization: 3, scopes: READ, age: 9, idle: 1, units: 163_220 },
  { name: "Mobile app", organization: 2, owner: 1, scopes: ["catalog.read"], age: 6, idle: 0.2, units: 1000 },
  {
    name: "Storefront checkout",
    role: "Curator",
    organization: 0,
    owner: 1,
    scopes: WRITE,
    quota: monthly(400_000),
    age: 2,
    expiry: 88,
    idle: 0.05,
    units: 296_540,
  },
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

/** Spends each key's units, so that the objects which count quotas agree with the bills. Then some calls fail. */
async function sendTraffic(keyward, keys) {
  const named = (name) => keys.find((key) => key.name === name).key;
  for (const [index, { units }] of KEYS.entries()) {
    if (units) await keyward.succeed("post", "/keyward/verify", { key: keys[index].key, cost: units });
  }
  await keyward.as(named("Mobile app"), "198.51.100.24").get("/weather/oslo");
  await keyward.as(named("Partner demo"), "198.51.100.61").get("/search");
  await keyward.as(named("Staging smoke tests"), "198.51.100.90").get("/weather/bergen");
  await keyward.as(named("Support assistant"), "2001:db8:7::12").put("/orders/1841");
  await keyward.as(named("Storefront checkout"), "198.51.100.8").get("/not/in/the/policy");
  await keyward.as(named("Storefront checkout"), "198.51.100.8").get("/weather/outage");
  await times(5, () => keyward.whoami("a wrong key", "203.0.113.20"));
  // Asking for one organization's usage makes it report what it has counted.
  for (const id of new Set(keys.flatMap(({ organizationId }) => organizationId ?? []))) {
    await keyward.succeed("get", `/keyward/usage?organizationId=${id}`);
  }
}

/** Rows of date, requests and units for the last 45 days. This month's add up to `units`. */
function spreadOverDays(units, seed) {
  const days = Array.from({ length: 45 }, (_, ago) => {
    const date = new Date(Date.now() - ago * DAY);
    const weight = (date.getUTCDay() % 6 === 0 ? 5 : 10) * (1 - ago / 90) + ((ago * 7 + seed) % 4);
    return { date: date.toISOString().slice(0, 10), weight };
  });
  const thisMonth = days.slice(0, new Date().getUTCDate());
  const perWeight = units / thisMonth.reduce((sum, { weight }) => sum + weight, 0);
  const shares = days.map(({ weight }) => Math.floor(weight * perWeight));
  shares[0] += units - shares.slice(0, thisMonth.length).reduce((sum, share) => sum + share);
  return days.map(({ date }, ago) => [date, Math.ceil(shares[ago] / (2 + ((ago + seed) % 3) / 4)), shares[ago]]);
}

/** No route writes the past, so ages and earlier counts go straight into the database. */
async function backdate(keyward, keys) {
  const database = await keyward.miniflare.getD1Database("KEYWARD_DB", "keyward");
  const statement = (sql, ...values) => database.prepare(sql).bind(...values);
  const now = Date.now();
  const hours = Array.from({ length: 23 }, (_, index) => ({
    hour: now - (now % HOUR) - (index + 1) * HOUR,
    wave: Math.round(12 + 9 * Math.sin(index / 3) + ((index * 7) % 5)),
  }));
  const ofKeys = KEYS.flatMap(({ age, expiry, idle, units = 0 }, index) => {
    const { id, organizationId } = keys[index];
    const calls = hours.map(({ hour, wave }, ago) => [hour, Math.round((wave * units) / 12_000), ago % 4]);
    return [
      statement(
        "update api_keys set created_at = ?, expires_at = ?, last_used_at = ? where id = ?",
        ...[now - age * DAY, expiry ? now + expiry * DAY : null, now - idle * HOUR, id],
      ),
      statement(
        "insert into key_usage select ?, value ->> 0, value ->> 1, value ->> 2 from json_each(?)",
        ...[id, JSON.stringify(units ? calls : [])],
      ),
      statement(
        `insert or replace into daily_key_usage (organization_id, key_id, date, requests, units)
         select organization_id, ?, value ->> 0, value ->> 1, value ->> 2 from accounts, json_each(?) where organization_id = ?`,
        ...[id, JSON.stringify(units ? spreadOverDays(units, index) : []), organizationId],
      ),
    ];
  });
  const incidents = hours.flatMap(({ hour, wave }, index) => {
    const incident = (...values) => statement("insert into security_counts values (?, ?, ?, ?, ?)", hour, ...values);
    return [
      incident("failures", index % 3 ? "keyward" : "login", `203.0.113.${20 + (index % 4)}`, wave),
      incident(index % 2 ? "throttled" : "blocked", "keyward", "198.51.100.77", wave * (index % 5)),
    ];
  });
  await database.batch([
    ...ofKeys,
    ...incidents,
    ...pastTraffic(statement, keys),
    statement("update organizations set created_at = ? - (12 - seq) * 17 * ?", now, DAY),
    statement(
      `insert or replace into daily_usage (organization_id, date, requests, units)
       select organization_id, date, sum(requests), sum(units) from daily_key_usage group by 1, 2`,
    ),
  ]);
}

export async function fillWithSamples(keyward) {
  const { succeed } = keyward;
  const createEach = async (path, bodies) => {
    const created = [];
    for (const body of bodies) created.push(await succeed("post", path, body));
    return created;
  };
  await succeed("put", "/admin/roles/Curator", { scopes: ["catalog.read", "orders.read", "orders.write"] });
  for (const [id, plan] of Object.entries(PLANS)) await succeed("put", `/keyward/plans/${id}`, plan);
  const organizations = await createEach(
    "/admin/organizations",
    ORGANIZATIONS.map(({ credits, ...fields }) => fields),
  );
  for (const [index, { credits: amount }] of ORGANIZATIONS.entries()) {
    const purchase = { amount, reference: `invoice-${1040 + index}` };
    if (amount) await succeed("post", `/keyward/organizations/${organizations[index].id}/credits`, purchase);
  }
  const profiles = await createEach("/profiles", [
    { name: "Platform", role: "Curator", externalId: "team-platform" },
    { name: "Commerce", role: "Curator", denies: ["orders.write"] },
    { name: "Finance", grants: ["invoices.read"] },
  ]);
  const keys = await createEach(
    "/admin/api-keys",
    KEYS.map(({ organization, owner, age, expiry, idle, units, ...fields }) => ({
      role: "Consumer",
      ...{ organizationId: organizations[organization]?.id, ownerId: profiles[owner]?.id, ...fields },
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
  await sendTraffic(keyward, keys);
  await succeed("post", "/admin/security/bans", { ip: "2001:db8:bad::1", minutes: 600, reason: "Credential stuffing" });
  await backdate(keyward, keys);
  return { key: keys.at(-1), keys, profile: profiles[1], organization: organizations[0], organizations, rule };
}
