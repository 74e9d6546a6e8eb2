import { type Listing, listing } from "./listing.ts";
import type { QueryOf, ReplyOf } from "./routes.ts";
import type { Transport } from "./transport.ts";
import type * as Api from "./types.ts";

export interface Policies {
  get(): Promise<Api.StoredPolicy>;
  set(policy: Api.Policy, options?: { ifMatch?: string }): Promise<Api.StoredPolicy>;
  /** What `set` would change, and any warnings. It saves nothing. */
  preview(policy: Api.Policy): Promise<Api.PolicyReview>;
  /** Newest first. */
  versions(): Listing<Api.PolicyVersion>;
  version(number: number): Promise<Api.PolicyVersion & Api.StoredPolicy>;
  /** `from` and `to` each default to the version in force. */
  compare(versions: QueryOf<"GET /keyward/policy/compare">): Promise<Api.PolicyReview>;
  /** Saves an earlier version as a new one. */
  restore(number: number, options?: { ifMatch?: string }): Promise<Api.StoredPolicy>;
}

function storedPolicy({ body, headers }: { body: ReplyOf<"GET /admin/policy">; headers: Headers }): Api.StoredPolicy {
  // One schema describes the policy both ways, but a reply always has its scopes as an array.
  return { policy: body as Api.Policy, etag: headers.get("etag") ?? "" };
}

function conditionOf(options: { ifMatch?: string } | undefined): Record<string, string> | undefined {
  return options?.ifMatch === undefined ? undefined : { "if-match": options.ifMatch };
}

export function policy(transport: Transport): Policies {
  const { request, send } = transport;
  return {
    get: () => request("GET /admin/policy").then(storedPolicy),
    set: (body, options) => request("PUT /admin/policy", { body, headers: conditionOf(options) }).then(storedPolicy),
    preview: (body) => send("POST /keyward/policy/preview", { body, repeatable: true }),
    versions: () => listing(transport, "GET /keyward/policy/versions"),
    version: (number) =>
      send("GET /keyward/policy/versions/{number}", { params: { number } }) as Promise<
        Api.PolicyVersion & Api.StoredPolicy
      >,
    compare: (query) => send("GET /keyward/policy/compare", { query }),
    restore: (number, options) =>
      request("POST /keyward/policy/versions/{number}/restore", {
        params: { number },
        body: {},
        headers: conditionOf(options),
      }).then(storedPolicy),
  };
}
