import { type Listing, listing } from "./listing.ts";
import type { BodyOf, QueryOf, ReplyOf } from "./routes.ts";
import type { Transport } from "./transport.ts";
import type * as Api from "./types.ts";

export interface Collection<Item, New, Patch> {
  list(): Listing<Item>;
  get(id: string): Promise<Item>;
  create(fields: New): Promise<Item>;
  update(id: string, patch: Patch): Promise<Item>;
  delete(id: string): Promise<void>;
}

export type Profiles = Collection<Api.Profile, Api.NewProfile, Api.ProfilePatch>;

export function profiles(transport: Transport): Profiles {
  const { send } = transport;
  return {
    list: () => listing(transport, "GET /profiles"),
    get: (id) => send("GET /profiles/{id}", { params: { id } }),
    create: (body) => send("POST /profiles", { body }),
    update: (id, body) => send("PATCH /profiles/{id}", { params: { id }, body }),
    delete: (id) => send("DELETE /profiles/{id}", { params: { id } }),
  };
}

export interface Keys {
  list(filter?: Api.KeyFilter): Listing<Api.Key>;
  get(id: string): Promise<Api.Key>;
  create(fields: Api.NewKey): Promise<Api.IssuedKey>;
  /** Changes only the fields given. */
  update(id: string, patch: Api.KeyPatch): Promise<Api.Key>;
  /** The old secret lasts for the grace. Default: 0. */
  rotate(id: string, options?: BodyOf<"POST /admin/api-keys/{id}/rotate">): Promise<Api.IssuedKey>;
  revoke(id: string): Promise<void>;
  revokeByValue(key: string): Promise<Api.Key>;
  /** Every key that the caller manages, its own included. */
  revokeAll(confirm: "all"): Promise<ReplyOf<"DELETE /admin/api-keys">>;
  /** Up to 1,000 records, all or nothing. */
  import(keys: Api.ImportedKey[], options?: Api.ImportOptions): Promise<Api.ImportResult>;
  usage(id: string, options?: QueryOf<"GET /admin/api-keys/{id}/usage">): Promise<Api.KeyUsage>;
}

export function keys(transport: Transport): Keys {
  const { send } = transport;
  return {
    list: (filter) => listing(transport, "GET /admin/api-keys", { filter }),
    get: (id) => send("GET /admin/api-keys/{id}", { params: { id } }),
    create: (body) => send("POST /admin/api-keys", { body }),
    update: (id, body) => send("PATCH /admin/api-keys/{id}", { params: { id }, body }),
    rotate: (id, body = {}) => send("POST /admin/api-keys/{id}/rotate", { params: { id }, body }),
    revoke: (id) => send("DELETE /admin/api-keys/{id}", { params: { id } }),
    revokeByValue: (key) => send("POST /admin/api-keys/revoke", { body: { key } }),
    // A second attempt would also revoke keys made since the first.
    revokeAll: (confirm) => send("DELETE /admin/api-keys", { query: { confirm }, repeatable: false }),
    import: (records, options) => send("POST /admin/api-keys/import", { body: { ...options, keys: records } }),
    usage: (id, query) => send("GET /admin/api-keys/{id}/usage", { params: { id }, query }),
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
  return {
    list: () => listing(transport, "GET /admin/ip-rules"),
    get: (id) => send("GET /admin/ip-rules/{id}", { params: { id } }),
    create: (body, query) => send("POST /admin/ip-rules", { body, query }),
    update: (id, body, query) => send("PATCH /admin/ip-rules/{id}", { params: { id }, body, query }),
    delete: (id, query) => send("DELETE /admin/ip-rules/{id}", { params: { id }, query }),
    check: (ip) => send("GET /admin/ip-rules/check", { query: { ip } }),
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
  reportFailure(failure: BodyOf<"POST /keyward/failures">): Promise<Api.BanStatus>;
}

export function bans(transport: Transport): Bans {
  const { send } = transport;
  // The list names an IPv6 ban by its /64.
  const address = (ip: string) => ({ ip: ip.replace(/\/64$/, "") });
  return {
    list: () => listing(transport, "GET /admin/security/bans"),
    add: (body, query) => send("POST /admin/security/bans", { body, query }),
    lift: async (ip) => send("DELETE /admin/security/bans/{ip}", { params: address(ip) }),
    status: async (ip) => send("GET /keyward/bans/{ip}", { params: address(ip) }),
    reportFailure: (body) => send("POST /keyward/failures", { body }),
  };
}

export interface ProviderConfigs {
  /** One provider's, or every provider's. Secrets are masked. */
  list(provider?: string): Listing<Api.ProviderConfig>;
  /** A value is secret unless `isSecret` is false. */
  set(provider: string, name: string, config: BodyOf<"PUT /admin/provider-configs/{provider}/{name}">): Promise<void>;
  delete(provider: string, name: string): Promise<void>;
  deleteAll(provider: string): Promise<void>;
  /** Moves every secret to the present SECRETS_KEY. */
  reencrypt(): Promise<Api.Reencryption>;
}

export function providerConfigs(transport: Transport): ProviderConfigs {
  const { send } = transport;
  return {
    list: (provider) =>
      provider === undefined
        ? listing(transport, "GET /admin/provider-configs")
        : listing(transport, "GET /admin/provider-configs/{provider}", { params: { provider } }),
    set: (provider, name, body) =>
      send("PUT /admin/provider-configs/{provider}/{name}", { params: { provider, name }, body }),
    delete: (provider, name) =>
      send("DELETE /admin/provider-configs/{provider}/{name}", { params: { provider, name } }),
    deleteAll: (provider) => send("DELETE /admin/provider-configs/{provider}", { params: { provider } }),
    reencrypt: () => send("POST /keyward/secrets/reencrypt"),
  };
}
