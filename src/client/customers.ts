import { type Listing, listing } from "./listing.ts";
import type { Collection } from "./resources.ts";
import type { BodyOf, ReplyOf } from "./routes.ts";
import type { Transport } from "./transport.ts";
import type * as Api from "./types.ts";

export interface Organizations extends Collection<Api.Organization, Api.NewOrganization, Api.OrganizationPatch> {
  list(filter?: Api.OrganizationFilter): Listing<Api.Organization>;
  /** Its limits, what is left of its quota, and its credits. */
  standing(id: string): Promise<Api.OrganizationStanding>;
  /** Gives the balance. A repeated `reference` adds nothing. */
  addCredits(
    id: string,
    purchase: BodyOf<"POST /keyward/organizations/{id}/credits">,
  ): Promise<ReplyOf<"POST /keyward/organizations/{id}/credits">>;
  /** Send the signed-in customer to its `url`, which works once, within 15 minutes. */
  portalLink(id: string, options?: Api.PortalOptions): Promise<Api.PortalLink>;
}

export function organizations(transport: Transport): Organizations {
  const { send } = transport;
  return {
    list: (filter) => listing(transport, "GET /admin/organizations", { filter }),
    get: (id) => send("GET /admin/organizations/{id}", { params: { id } }),
    create: (body) => send("POST /admin/organizations", { body }),
    update: (id, body) => send("PATCH /admin/organizations/{id}", { params: { id }, body }),
    delete: (id) => send("DELETE /admin/organizations/{id}", { params: { id } }),
    standing: (id) => send("GET /keyward/organizations/{id}/standing", { params: { id } }),
    addCredits: (id, body) =>
      send("POST /keyward/organizations/{id}/credits", { params: { id }, body, repeatable: true }),
    portalLink: (organizationId, options) =>
      send("POST /keyward/portal/sessions", { body: { ...options, organizationId } }),
  };
}

export interface Plans {
  list(): Listing<Api.Plan>;
  get(id: string): Promise<Api.Plan>;
  /** Creates or replaces. It holds for every key on the plan when the call returns. */
  set(id: string, plan: Api.PlanFields): Promise<Api.Plan>;
  delete(id: string): Promise<void>;
}

export function plans(transport: Transport): Plans {
  const { send } = transport;
  return {
    list: () => listing(transport, "GET /keyward/plans"),
    get: (id) => send("GET /keyward/plans/{id}", { params: { id } }),
    set: (id, body) => send("PUT /keyward/plans/{id}", { params: { id }, body }),
    delete: (id) => send("DELETE /keyward/plans/{id}", { params: { id } }),
  };
}
