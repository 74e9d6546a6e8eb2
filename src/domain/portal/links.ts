import { eq } from "drizzle-orm";
import { z } from "zod";
import { sha256Hex } from "../../base/crypto.ts";
import { fail, invalidField, refusal } from "../../base/errors.ts";
import { idField, roleField, scopesField } from "../../base/fields.ts";
import type { Caller, PortalTerms, Principal } from "../../base/principal.ts";
import { MINUTE, toIso } from "../../base/time.ts";
import { type Check, noRow } from "../../storage/db/checks.ts";
import { commit } from "../../storage/db/commit.ts";
import { organizations, portalSessions } from "../../storage/db/schema.ts";
import type { Runtime } from "../../storage/runtime.ts";
import { catalogueChange } from "../identity/catalogue.ts";
import { organizationExists } from "../identity/organizations.ts";
import { readRoles } from "../identity/roles.ts";
import { sharesOriginWithUpstream } from "../sessions/shared-origin.ts";
import { requireMintable } from "./identify.ts";
import { newPortalToken } from "./tokens.ts";

export const PORTAL_PATH = "/keyward/portal";
/** Under `PORTAL_PATH`. The token goes in the query, which no log of Keyward's or Cloudflare's keeps. */
export const LINK_PATH = "/open";

const LINK_LIFETIME_MS = 15 * MINUTE;
const LONGEST_RETURN_URL = 2048;

/** Its message quotes nothing, since the address may hold a token of the operator's. */
const returnUrlField = z
  .string()
  .max(LONGEST_RETURN_URL)
  .transform((text, context) => {
    const url = URL.parse(text);
    if (url && /^https?:$/.test(url.protocol) && !url.username && !url.password) return url.href;
    context.addIssue({ code: "custom", message: "must be an http or https URL with no user name or password" });
    return z.NEVER;
  });

export const newPortalLink = z.strictObject({
  organizationId: idField,
  returnUrl: returnUrlField.optional().meta({ description: "Where the portal's link back to your site leads." }),
  role: roleField
    .refine((role) => role !== "Administrator", "must be Consumer or Curator")
    .optional()
    .meta({ description: "The role of the keys that the customer creates. Default: Consumer. Never Administrator." }),
  scopes: scopesField.optional().meta({ description: "Their scopes. Default: the role's. An empty list means none." }),
  readOnly: z.boolean().optional().meta({ description: "The customer can look, and change nothing." }),
});
export type NewPortalLink = z.output<typeof newPortalLink>;

export const portalLink = z
  .object({
    url: z.string().meta({ description: "Works once. It is a secret until then." }),
    expiresAt: z.string(),
  })
  .meta({ id: "PortalLink" });
export type PortalLink = z.output<typeof portalLink>;

function isOpenToCustomers(organizationId: string): Check[] {
  return [
    { ...organizationExists(organizationId), otherwise: invalidField("organizationId", "no organization has this id") },
    {
      holds: noRow(organizations, eq(organizations.id, organizationId), eq(organizations.enabled, false)),
      otherwise: refusal("conflict", "This organization is disabled, so its portal is closed."),
    },
  ];
}

/** A link ends with its minter, so it promises no more time than that has. */
function linkEnd({ credential, restrictions }: Principal): number {
  const minterEnd = credential.kind === "jwt" ? credential.expiresAt : restrictions.expiresAt;
  return Math.floor(Math.min(Date.now() + LINK_LIFETIME_MS, minterEnd ?? Infinity));
}

async function termsOf(runtime: Runtime, input: NewPortalLink): Promise<PortalTerms> {
  const { organizationId, role = "Consumer", readOnly = false, returnUrl = null } = input;
  // A session that makes no keys needs no scopes for them.
  const scopes = input.scopes ?? (readOnly ? [] : [...(await readRoles(runtime)).roleScopes[role]]);
  return { organizationId, role, scopes, readOnly, returnUrl };
}

/** `origin` is where the caller reached Keyward. With ADMIN_HOSTNAME set, that can only be the host that serves the portal. */
export async function mintPortalLink(
  runtime: Runtime,
  caller: Caller,
  input: NewPortalLink,
  origin: string,
): Promise<PortalLink> {
  const { principal } = caller;
  const terms = await termsOf(runtime, input);
  requireMintable(principal, terms);
  if (sharesOriginWithUpstream(runtime.settings)) {
    fail(
      "conflict",
      "No link would work, since the portal is not served on a host that an upstream shares. Set ADMIN_HOSTNAME, or CONSOLE_SHARED_ORIGIN if you trust the upstream's pages.",
    );
  }
  const expiresAt = linkEnd(principal);
  const token = newPortalToken(expiresAt);
  const row = { ...terms, hash: await sha256Hex(token), minter: principal.credential, expiresAt };
  const catalogue = await catalogueChange(runtime, terms.scopes);
  const { organizationId, role, scopes, readOnly } = terms;
  await commit(runtime, caller, {
    checks: [...isOpenToCustomers(organizationId), ...catalogue.checks],
    writes: [runtime.db.insert(portalSessions).values({ ...row, kind: "link" }), ...catalogue.writes],
    audit: { action: "organization.portal_link", target: organizationId, details: { role, scopes, readOnly } },
    invalidates: catalogue.invalidates,
    only: [],
  });
  return { url: `${origin}${PORTAL_PATH}${LINK_PATH}?token=${token}`, expiresAt: toIso(expiresAt) };
}
