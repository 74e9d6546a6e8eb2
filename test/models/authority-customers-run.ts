// The part of authority-run.ts that needs plans and the portal: calls about what customers pay for, and portal sessions.
import { expect } from "vitest";
import { follow, PORTAL, secretIn } from "../support/portal.ts";
import { MASTER_KEY } from "../support/secrets.ts";
import { BOUNDS, RANKS } from "./authority.ts";
import { isAlive, isVisible, portalViolations } from "./authority-portal.ts";

export const CUSTOMER_SCOPES = ["Admin.Organizations.View", "Admin.Security.Edit", "Admin.Settings.Edit"];

// Too high to be reached, so that no credential is refused for its use.
const RATES = [1_000_000, 2_000_000].map((limit) => ({ limit, windowSeconds: 60 }));
const QUOTAS = [1_000_000, 2_000_000].map((limit) => ({ limit, period: "total" }));
const PLANS = ["small", "large"];
const TERMS = {
  planId: [...PLANS, null],
  enabled: [false, true, true],
  rateLimit: [...RATES, null],
  quota: [...QUOTAS, null],
  meta: [{ tier: 1 }, null],
};
const SESSION_SCOPES = [undefined, undefined, [], ["a"], ["a", "b"], ["Admin.Roles.Edit"]];
/** What a customer might add to a form by hand. */
const SMUGGLED = { role: "Curator", scopes: "b", trusted: "true", enabled: "true", quota: "", expiresAt: "" };

export class Customers {
  #sessions = [];

  constructor(run) {
    this.run = run;
    this.keyward = run.keyward;
  }

  /** One customer is on a plan. Every key of one customer has a limit of its own, and the other has a key with none. */
  async setUp() {
    const { run, keyward } = this;
    for (const [index, id] of PLANS.entries()) {
      const plan = { name: id, rateLimit: RATES[index], quota: QUOTAS[index], maxKeys: [7, 12][index] };
      await keyward.succeed("put", `/keyward/plans/${id}`, plan);
    }
    await keyward.succeed("patch", `/admin/organizations/${run.pick(run.organizations)}`, { planId: PLANS[0] });
    const [limited, free] = run.organizations;
    const tightest = (field) => ({ [field]: BOUNDS[field][0] });
    for (const fields of [
      { organizationId: limited, ...tightest(run.pick(Object.keys(BOUNDS))) },
      { organizationId: limited, role: "Curator", scopes: ["a"], ...tightest("quota") },
      { organizationId: free, trusted: true },
      { organizationId: free, scopes: ["Admin.ApiKeys.View"] },
    ]) {
      run.texts.push((await keyward.createKey({ name: run.name(), ...fields })).key);
    }
    const world = await run.observe();
    for (const { text, record } of [{ text: MASTER_KEY }, ...world.credentials.values()]) {
      for (const organizationId of text === MASTER_KEY || record?.role === "Administrator" ? run.organizations : []) {
        const json = { ...this.#sessionTerms(), organizationId };
        const reply = await run.send(text, { method: "POST", path: `${PORTAL}/sessions`, json });
        if (reply.status === 201) expect(await this.follow({ text }, json, reply, world)).toEqual([]);
      }
    }
  }

  async observe() {
    const read = (path) => this.keyward.succeed("get", path);
    const [organizations, plans, roles] = await Promise.all(
      ["/admin/organizations", "/keyward/plans", "/admin/roles"].map(async (path) => (await read(path)).items),
    );
    const withCredits = async (record) => {
      const { credits } = await read(`/keyward/organizations/${record.id}/standing`);
      return [record.id, { ...record, credits }];
    };
    return { customers: new Map(await Promise.all(organizations.map(withCredits))), plans, roles };
  }

  #sessionTerms() {
    const { pick, random, organizations } = this.run;
    const role = pick([undefined, undefined, ...RANKS]);
    return { organizationId: pick(organizations), role, scopes: pick(SESSION_SCOPES), readOnly: random() < 0.2 };
  }

  /** As [weight, kind, make]. */
  adminCalls() {
    const { pick, name, organizations } = this.run;
    const id = pick(organizations);
    const term = pick(Object.keys(TERMS));
    const plan = { name: "Plan", rateLimit: pick(RATES), quota: pick(QUOTAS), maxKeys: pick([7, 12, null]) };
    const accounts = [
      `/keyward/organizations/${id}/standing`,
      `/keyward/usage?organizationId=${id}`,
      "/keyward/usage?groupBy=key",
      "/keyward/requests?limit=200",
      "/admin/organizations",
    ];
    const credits = `/keyward/organizations/${id}/credits`;
    return [
      [3, "trust", () => ({ method: "POST", path: "/admin/api-keys", json: { name: name(), trusted: true } })],
      [2, "plan", () => ({ method: "PUT", path: `/keyward/plans/${pick(PLANS)}`, json: plan })],
      [
        6,
        "terms",
        () => ({ method: "PATCH", path: `/admin/organizations/${id}`, json: { [term]: pick(TERMS[term]) } }),
      ],
      [2, "credits", () => ({ method: "POST", path: credits, json: { amount: 5, reference: name() } })],
      [4, "account", () => ({ method: "GET", path: pick(accounts) })],
      [4, "mint", () => ({ method: "POST", path: `${PORTAL}/sessions`, json: this.#sessionTerms() })],
    ];
  }

  /** Opens the session of a link that was minted. Says so if it should not have been. */
  async follow(caller, { organizationId, role = "Consumer", scopes, readOnly }, reply, world) {
    const usual = readOnly ? [] : world.roles.find((entry) => entry.role === role).scopes;
    const session = { organizationId, role, scopes: scopes ?? usual, readOnly, minter: caller.text };
    if (!isAlive(session, world)) return ["gain: a link that its minter could not grant"];
    this.#sessions.push({ ...session, browser: await follow(this.keyward, reply.body.url) });
    return [];
  }

  /** Forms are sent as a customer could write them, whether or not a page offers them. Most aim inside the organization. */
  #portalCall(session, { records }) {
    const { pick, random, name } = this.run;
    const action = pick(["view", "view", "create", "create", "rename", "rotate", "rotate", "rotate", "revoke"]);
    const kind = `portal ${action}`;
    if (action === "view") return { kind, method: "GET", path: pick(["", "", "/failures"]) };
    const shown = `formId=${name().padStart(12, "0")}&organizationId=${session.organizationId}`;
    const json = { shown, name: name(), graceSeconds: 3600, ...(random() < 0.5 && SMUGGLED) };
    if (action === "create") return { kind, method: "POST", path: "/keys/new", json };
    const own = [...records.values()].filter(({ organizationId }) => organizationId === session.organizationId);
    const subject = pick(own.length > 0 && random() < 0.8 ? own : [...records.values()]);
    return { kind, method: "POST", path: `/keys/${subject.id}/${action}`, json, subject };
  }

  /** Random calls seldom weaken a minter, so now and then the operator does, or disables the customer, for one request. */
  async portalStep(before) {
    const { run, keyward } = this;
    const alive = this.#sessions.filter((session) => isAlive(session, before));
    const session = run.pick(alive.length > 0 && run.random() < 0.85 ? alive : this.#sessions);
    if (!alive.includes(session) || run.random() > 0.2) return this.#request(session, before);
    const minter = before.credentials.get(session.minter)?.record;
    const lost = run.pick(["Admin.ApiKeys.View", "Admin.ApiKeys.Revoke", ...session.scopes]);
    const [path, taken, restored] = minter
      ? [
          `/admin/api-keys/${minter.id}`,
          { scopes: minter.scopes.filter((scope) => scope !== lost) },
          { scopes: minter.scopes },
        ]
      : [`/admin/organizations/${session.organizationId}`, { enabled: false }, { enabled: true }];
    await keyward.succeed("patch", path, taken);
    const played = await this.#request(session, await run.observe());
    await keyward.succeed("patch", path, restored);
    return { ...played, after: await run.observe() };
  }

  async #request(session, before) {
    const { run } = this;
    const call = this.#portalCall(session, before);
    const send = (path) => (call.method === "GET" ? session.browser.get(path) : session.browser.post(path, call.json));
    const reply = await send(call.path);
    const secret = secretIn(reply);
    if (secret) run.texts.push(secret);
    const allowed = reply.status < 400;
    const after = allowed && call.method !== "GET" ? await run.observe() : before;
    const found = portalViolations({ session, call, reply, secret, before, after });
    if (call.subject && !isVisible(session, call.subject)) {
      const control = await send(call.path.replace(call.subject.id, "unknown"));
      if (control.text !== reply.text) found.push("leak: the page differs from that for an unknown key");
    }
    return { call, reply, allowed, after, found };
  }
}
