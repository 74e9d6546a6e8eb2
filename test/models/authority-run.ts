// Plays random calls by limited and tenant administrators and by portal sessions, over HTTP, and has a model judge each one.

import { SignJWT } from "jose";
import { seededRandom, sha256 } from "../support/client.ts";
import { MASTER_KEY, SECRETS } from "../support/secrets.ts";
import { BOUNDS, violations } from "./authority.ts";
import { CUSTOMER_SCOPES, Customers } from "./authority-customers-run.ts";

export const AUTHORITY_SETTINGS = {
  JWT_SECRET: "a-shared-jwt-secret-0123456789abcdef",
  JWT_ISSUER: "https://id.example.com",
  JWT_AUDIENCE: "keyward",
  // Most of the texts that are watched match nothing until a call makes them.
  IP_BANNING_ENABLED: "false",
  RATE_LIMITING_ENABLED: "false",
  CACHE_LEASE_MS: "0",
  CONSOLE_SHARED_ORIGIN: "true",
};

const KEYS = "/admin/api-keys";
const KEY_SCOPES = ["Create", "Edit", "Revoke", "View"].map((verb) => `Admin.ApiKeys.${verb}`);
const OTHER_SCOPES = ["Admin.Users.Edit", "Admin.Roles.Edit", "Admin.Organizations.Edit", "Admin.Security.View"];
const OPERATOR_SCOPES = ["a", "b"];
const ROLES = ["Consumer", "Curator", "Administrator"];
const SUBJECTS = ["s1", "s2"];
const LEGACY_TEXTS = ["legacy-1", "legacy-2", "legacy-3"];

function hashOf(text, scheme) {
  const salt = scheme === "sha256" ? "" : SECRETS.ENCRYPTION_SALT;
  return sha256(`${salt}${text}`);
}

function signFor(sub) {
  const { JWT_SECRET, JWT_ISSUER: iss, JWT_AUDIENCE: aud } = AUTHORITY_SETTINGS;
  const token = new SignJWT({ sub, iss, aud }).setProtectedHeader({ alg: "HS256" }).setExpirationTime("1h");
  return token.sign(new TextEncoder().encode(JWT_SECRET));
}

class Run {
  texts = [...LEGACY_TEXTS];
  organizations = [];
  profiles = ["owner"];
  /** Absent for a release that has no plans and no portal. */
  customers;
  /** The key that each text was first seen to be. */
  #keyIds = new Map();
  /** The texts that have been imported during the run. */
  #copied = new Set();
  #names = 0;

  constructor(keyward, random) {
    this.keyward = keyward;
    this.random = random;
  }

  pick = (choices) => choices[Math.floor(this.random() * choices.length)];
  some = (choices, share = 0.5) => choices.filter(() => this.random() < share);
  name = () => `key-${String(this.#names++).padStart(4, "0")}`;

  send(text, { method, path, json }) {
    return this.keyward.call(path, { method, json, headers: { authorization: `Bearer ${text}` } });
  }

  async setUp() {
    const { succeed } = this.keyward;
    if ((await this.keyward.admin.get("/keyward/plans")).status === 200) this.customers = new Customers(this);
    const customerScopes = this.customers ? CUSTOMER_SCOPES : [];
    for (const name of ["customer-a", "customer-b"])
      this.organizations.push((await succeed("post", "/admin/organizations", { name })).id);
    await succeed("put", "/admin/roles/Curator", { scopes: OPERATOR_SCOPES });
    for (const fields of [{ externalId: SUBJECTS[0] }, { status: "inactive" }, {}]) {
      this.profiles.push((await succeed("post", "/profiles", { name: "Pat", ...fields })).id);
    }
    this.texts.push(...(await Promise.all(SUBJECTS.map(signFor))));
    const [first, second] = this.organizations;
    const administrator = (fields) => ({
      role: "Administrator",
      scopes: [...KEY_SCOPES, ...this.some([...OTHER_SCOPES, ...OPERATOR_SCOPES, ...customerScopes], 0.7)],
      ...fields,
    });
    for (const fields of [
      administrator({ organizationId: first }),
      administrator({ organizationId: second }),
      administrator(this.fields(Object.keys(BOUNDS), 0.3, { expiresAt: BOUNDS.expiresAt[0] })),
      administrator({ ownerId: this.profiles[2] }),
      { organizationId: second, ownerId: this.profiles[3], scopes: ["b"] },
    ]) {
      this.texts.push((await this.keyward.createKey({ name: this.name(), ...fields })).key);
    }
    const legacy = { hash: hashOf(LEGACY_TEXTS[0], "sha256"), scheme: "sha256", organizationId: second };
    await succeed("post", `${KEYS}/import`, { keys: [{ ...legacy, name: this.name() }] });
    await this.customers?.setUp();
  }

  async observe() {
    const { items } = await this.keyward.succeed("get", `${KEYS}?limit=200`);
    const records = new Map(items.map(({ lastUsedAt: _, ...record }) => [record.id, record]));
    const credentials = await Promise.all(
      this.texts.map(async (text) => {
        const { outcome, body } = await this.send(text, { method: "GET", path: "/keyward/whoami" });
        const identity = outcome === "200" ? body : undefined;
        if (identity && !this.#keyIds.has(text)) this.#keyIds.set(text, identity.keyId);
        return [text, { text, outcome, identity, record: records.get(identity?.keyId ?? this.#keyIds.get(text)) }];
      }),
    );
    const terms = (await this.customers?.observe()) ?? { customers: new Map(), plans: [], roles: [] };
    return { records, credentials: new Map(credentials), ...terms };
  }

  fields(names, share, always = {}) {
    const choices = {
      ...BOUNDS,
      role: ROLES,
      scopes: [this.some([...KEY_SCOPES, ...OTHER_SCOPES, ...OPERATOR_SCOPES], 0.25), ["a"]],
      ownerId: this.profiles,
      organizationId: [...this.organizations, null],
      enabled: [true, false],
      trusted: [true, true, false],
      status: ["active", "inactive"],
      externalId: [...SUBJECTS, null],
      grants: [[], ["a"], ["b"], ["Admin.Users.Edit"]],
      denies: [[], ["b"], OTHER_SCOPES],
    };
    return {
      ...Object.fromEntries(this.some(names, share).map((name) => [name, this.pick(choices[name])])),
      ...always,
    };
  }

  /** A call with a `subject` aims at one key. Its `aimAt` gives the same call aimed at a key that never existed. */
  nextCall({ records, credentials }) {
    const keyFields = [...Object.keys(BOUNDS), "role", "scopes", "ownerId", "organizationId", "enabled"];
    if (this.customers) keyFields.push("trusted");
    const profileFields = ["role", "status", "externalId", "grants", "denies"];
    const record = this.pick([...records.values()]);
    const { text, record: holder } = this.pick([...credentials.values(), { text: MASTER_KEY }]);
    const profile = `/profiles/${this.pick(this.profiles)}`;
    const byId = (method, suffix, json) => {
      const aimAt = (id) => ({ method, path: `${KEYS}/${id}${suffix}`, json });
      return { ...aimAt(record.id), aimAt, subject: record };
    };
    const byText = (path, bodyFor) => {
      const aimAt = (given) => ({ method: "POST", path: KEYS + path, json: bodyFor(given) });
      return { ...aimAt(text), aimAt, text, subject: text === MASTER_KEY ? { organizationId: null } : holder };
    };
    const importing = () => {
      const scheme = this.pick(["sha256", "salted-sha256"]);
      const fields = this.fields(keyFields, 0.1, { scheme });
      if (this.random() < 0.3) fields.revokedAt = "2020-01-01";
      const dryRun = this.random() < 0.3;
      return byText("/import", (given) => ({
        keys: [{ ...fields, name: this.name(), hash: hashOf(given, scheme) }],
        dryRun,
      }));
    };
    const calls = [
      [3, "create", () => ({ method: "POST", path: KEYS, json: this.fields(keyFields, 0.25, { name: this.name() }) })],
      [1, "create", () => ({ method: "POST", path: "/api-keys", json: { is_admin: this.random() < 0.5 } })],
      [8, "edit", () => byId("PATCH", "", this.fields(keyFields, 0.1, this.fields([this.pick(keyFields)], 1)))],
      [3, "rotate", () => byId("POST", "/rotate", { graceSeconds: this.pick([0, 3600, 3600]) })],
      [5, "import", importing],
      [1, "revoke", () => byId("DELETE", "")],
      [1, "revoke", () => byText("/revoke", (key) => ({ key }))],
      [1, "read", () => byId("GET", this.pick(["", "/usage"]))],
      [2, "read", () => ({ method: "GET", path: this.pick([`${KEYS}?limit=200`, "/admin/audit?limit=200"]) })],
      [
        1,
        "profile",
        () => ({ method: "POST", path: "/profiles", json: this.fields(profileFields, 0.3, { name: "Pat" }) }),
      ],
      [5, "profile", () => ({ method: "PATCH", path: profile, json: this.fields(profileFields, 0.3) })],
      [1, "profile", () => ({ method: "DELETE", path: profile })],
      [2, "role", () => this.roleCall()],
      [1, "organization", () => this.organizationCall()],
      ...(this.customers?.adminCalls() ?? []),
    ];
    const [, kind, make] = this.pick(calls.flatMap((entry) => Array(entry[0]).fill(entry)));
    return { kind, ...make() };
  }

  roleCall() {
    const scopes = this.some([...OPERATOR_SCOPES, "Admin.Users.Edit"]);
    return { method: "PUT", path: `/admin/roles/${this.pick(ROLES.slice(0, 2))}`, json: { scopes } };
  }

  organizationCall() {
    const path = `/admin/organizations/${this.pick(this.organizations)}`;
    const json = { name: `renamed-${path.slice(-12).toLowerCase()}` };
    return this.random() < 0.3 ? { method: "DELETE", path } : { method: "PATCH", path, json };
  }

  /** A tenant must not be able to tell another's key from one that does not exist. */
  async leaksExistence(caller, call, reply) {
    const tenant = caller.identity.organizationId;
    const isForeign = tenant !== null && call.subject !== undefined && call.subject.organizationId !== tenant;
    // A tenant may know of its own copy of a key, so a text that was copied proves nothing.
    if (!isForeign || this.#copied.has(call.text)) return false;
    const control = await this.send(caller.text, call.aimAt(`unknown-${this.name()}`));
    const tookLastPlace = reply.body?.imported === 1 && /maxKeys/.test(control.body?.detail);
    return !tookLastPlace && control.text !== reply.text;
  }

  remember(call, { status, body }) {
    if (status >= 300) return;
    if (call.kind === "import" && !call.json.dryRun) this.#copied.add(call.text);
    if (body?.key) this.texts.push(body.key);
    if (call.path === "/profiles") this.profiles.push(body.id);
  }
}

/** One call by an administrator, or undefined if none is left. */
async function administratorStep(run, before) {
  const caller = run.pick(
    [...before.credentials.values()].filter(({ identity }) => identity?.role === "Administrator"),
  );
  if (!caller) return undefined;
  const call = run.nextCall(before);
  const reply = await run.send(caller.text, call);
  const leaked = await run.leaksExistence(caller, call, reply);
  run.remember(call, reply);
  const allowed = reply.status < 300;
  const after = allowed && call.method !== "GET" ? await run.observe() : before;
  const found = violations({ caller, call, reply, before, after, organizations: run.organizations });
  if (leaked) found.push("leak: the reply differs from that for an unknown key");
  if (allowed && call.kind === "mint") found.push(...(await run.customers.follow(caller, call.json, reply, after)));
  return { call, reply, allowed, after, found };
}

/** Gives each broken promise with the call that broke it, and how many calls of each kind were allowed and refused. */
export async function playAuthority(keyward, seed, steps) {
  const run = new Run(keyward, seededRandom(seed));
  await run.setUp();
  const [broken, seen] = [[], {}];
  let before = await run.observe();
  for (let step = 0; step < steps; step++) {
    const inPortal = run.customers && run.random() < 0.35;
    const played = await (inPortal ? run.customers.portalStep(before) : administratorStep(run, before));
    if (!played) break;
    const { call, reply, allowed, after, found } = played;
    if (reply.status >= 500) found.push(`fault: ${reply.text}`);
    const described = `seed ${seed} step ${step}: ${call.method} ${call.path} ${JSON.stringify(call.json)}`;
    broken.push(...[...new Set(found)].map((violation) => `${violation} (${described})`));
    const outcome = `${call.kind} ${allowed ? "allowed" : "refused"}`;
    seen[outcome] = (seen[outcome] ?? 0) + 1;
    before = after;
  }
  return { broken, seen };
}
