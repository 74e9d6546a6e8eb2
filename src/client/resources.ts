import { type Listing, listing } from "./listing.ts";
import { segment, type Transport } from "./transport.ts";
import type * as Api from "./types.ts";

export interface Collection<Item, New, Patch> {
  list(): Listing<Item>;
  get(id: string): Promise<Item>;
  create(fields: New): Promise<Item>;
  update(id: string, patch: Patch): Promise<Item>;
  delete(id: string): Promise<void>;
}

export function collection<Item, New, Patch>(transport: Transport, path: string): Collection<Item, New, Patch> {
  const { send } = transport;
  return {
    list: () => listing(transport, path),
    get: async (id) => send("GET", `${path}/${segment(id)}`),
    create: (body) => send("POST", path, { body }),
    update: async (id, body) => send("PATCH", `${path}/${segment(id)}`, { body }),
    delete: async (id) => send("DELETE", `${path}/${segment(id)}`),
  };
}

export interface Keys {
  list(filter?: Api.KeyFilter): Listing<Api.Key>;
  get(id: string): Promise<Api.Key>;
  create(fields: Api.NewKey): Promise<Api.IssuedKey>;
  /** Changes only the fields given. */
  update(id: string, patch: Api.KeyPatch): Promise<Api.Key>;
  /** The old secret lasts for the grace. Default: 0. */
  rotate(id: string, options?: { graceSeconds?: number }): Promise<Api.IssuedKey>;
  revoke(id: string): Promise<void>;
  revokeByValue(key: string): Promise<Api.Key>;
  /** Every key that the caller manages, its own included. */
  revokeAll(confirm: "all"): Promise<{ revoked: number }>;
  /** Up to 1,000 records, all or nothing. */
  import(keys: Api.ImportedKey[], options?: Api.ImportOptions): Promise<Api.ImportResult>;
  usage(id: string, options?: { hours?: number }): Promise<Api.KeyUsage>;
}

export function keys(transport: Transport): Keys {
  const { send } = transport;
  const path = "/admin/api-keys";
  const { get, create, update, delete: revoke } = collection<Api.IssuedKey, Api.NewKey, Api.KeyPatch>(transport, path);
  return {
    list: (filter) => listing(transport, path, filter),
    get,
    create,
    update,
    rotate: async (id, body = {}) => send("POST", `${path}/${segment(id)}/rotate`, { body }),
    revoke,
    revokeByValue: (key) => send("POST", `${path}/revoke`, { body: { key } }),
    // A second attempt would also revoke keys made since the first.
    revokeAll: (confirm) => send("DELETE", path, { query: { confirm }, repeatable: false }),
    import: (records, options) => send("POST", `${path}/import`, { body: { ...options, keys: records } }),
    usage: async (id, query) => send("GET", `${path}/${segment(id)}/usage`, { query }),
  };
}

export interface IpRules {
  list(): Listing<Api.IpRule>;
  get(id: string): Promise<Api.IpRule>;
  create(rule: Api.NewIpRule, options?: Api.Force): Promise<Api.IpRule>;
  update(id: string, patch: Api.IpRulePatch, options?: Api.Force): Promise<Api.IpRule>;
  delete(id: string, options?: Api.Force): Promise<void>;
  check(ip: string): Promise<Api.AddressCheck>;
}

export function ipRules(transport: Transport): IpRules {
  const { send } = transport;
  const path = "/admin/ip-rules";
  return {
    list: () => listing(transport, path),
    get: async (id) => send("GET", `${path}/${segment(id)}`),
    create: (body, query) => send("POST", path, { body, query }),
    update: async (id, body, query) => send("PATCH", `${path}/${segment(id)}`, { body, query }),
    delete: async (id, query) => send("DELETE", `${path}/${segment(id)}`, { query }),
    check: (ip) => send("GET", `${path}/check`, { query: { ip } }),
  };
}

export interface Bans {
  list(): Listing<Api.Ban>;
  add(ban: Api.NewBan, options?: Api.Force): Promise<Api.Ban>;
  /** Also clears the address's strikes. */
  lift(ip: string): Promise<void>;
  /** Needs `Keys.Verify`. */
  status(ip: string): Promise<Api.BanStatus>;
  /** Adds a strike, say for a failed password login. Needs `Keys.Verify`. */
  reportFailure(failure: { ip: string; source: string }): Promise<Api.BanStatus>;
}

export function bans(transport: Transport): Bans {
  const { send } = transport;
  const path = "/admin/security/bans";
  // The list names an IPv6 ban by its /64.
  const address = (ip: string): string => segment(ip.replace(/\/64$/, ""));
  return {
    list: () => listing(transport, path),
    add: (body, query) => send("POST", path, { body, query }),
    lift: async (ip) => send("DELETE", `${path}/${address(ip)}`),
    status: async (ip) => send("GET", `/keyward/bans/${address(ip)}`),
    reportFailure: (body) => send("POST", "/keyward/failures", { body }),
  };
}

export interface Policies {
  get(): Promise<Api.StoredPolicy>;
  set(policy: Api.Policy, options?: { ifMatch?: string }): Promise<Api.StoredPolicy>;
}

export function policy({ request }: Transport): Policies {
  async function call(method: string, document?: Api.Policy, ifMatch?: string): Promise<Api.StoredPolicy> {
    const condition = ifMatch === undefined ? undefined : { "if-match": ifMatch };
    const { body, headers } = await request<Api.Policy>(method, "/admin/policy", {
      body: document,
      headers: condition,
    });
    return { policy: body, etag: headers.get("etag") ?? "" };
  }
  return { get: () => call("GET"), set: (document, options) => call("PUT", document, options?.ifMatch) };
}

export interface ProviderConfigs {
  /** One provider's, or every provider's. Secrets are masked. */
  list(provider?: string): Listing<Api.ProviderConfig>;
  /** A value is secret unless `isSecret` is false. */
  set(provider: string, name: string, config: { value: string; isSecret?: boolean }): Promise<void>;
  delete(provider: string, name: string): Promise<void>;
  deleteAll(provider: string): Promise<void>;
  /** Moves every secret to the present SECRETS_KEY. */
  reencrypt(): Promise<Api.Reencryption>;
}

export function providerConfigs(transport: Transport): ProviderConfigs {
  const { send } = transport;
  const at = (...names: string[]): string => ["/admin/provider-configs", ...names.map(segment)].join("/");
  return {
    list: (provider) => listing(transport, provider === undefined ? at() : at(provider)),
    set: async (provider, name, body) => send("PUT", at(provider, name), { body }),
    delete: async (provider, name) => send("DELETE", at(provider, name)),
    deleteAll: async (provider) => send("DELETE", at(provider)),
    reencrypt: () => send("POST", "/keyward/secrets/reencrypt"),
  };
}
