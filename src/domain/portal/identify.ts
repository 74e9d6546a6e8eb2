// Who a portal link or session acts as: its minter as that is now, cut down to one organization.
import { type BuiltInScope, sortedSet } from "../../base/access.ts";
import { sha256Hex } from "../../base/crypto.ts";
import { RefusalError, refusal } from "../../base/errors.ts";
import { type Identity, type PortalTerms, type Principal, UNRESTRICTED } from "../../base/principal.ts";
import { PORTAL_ENDED, PORTAL_PAUSED } from "../../storage/db/checks.ts";
import type { Facts, KnownPortalSession } from "../../storage/facts.ts";
import { requireHeld, requireSameOrganization } from "../identity/authority.ts";
import { identifyCredentialRef } from "../keys/credential-ref.ts";
import { saysItHasLapsed } from "./tokens.ts";

export interface PortalCredential {
  kind: KnownPortalSession["kind"];
  token: string;
  /** A page on another site made the browser send it. */
  fromOtherSite?: boolean;
}

const UNKNOWN_LINK = refusal("invalid_key", "This link is not valid.");

function keyScopesFor({ readOnly }: Pick<PortalTerms, "readOnly">): BuiltInScope[] {
  const changes: BuiltInScope[] = ["Admin.ApiKeys.Create", "Admin.ApiKeys.Edit", "Admin.ApiKeys.Revoke"];
  return [...(readOnly ? [] : changes), "Admin.ApiKeys.View"];
}

/** Throws a 403 unless the minter holds all that the session can use, and all that its keys get. */
export function requireMintable(minter: Principal, terms: PortalTerms): void {
  requireSameOrganization(minter, terms.organizationId);
  requireHeld(minter, { role: "Administrator", scopes: sortedSet([...keyScopesFor(terms), ...terms.scopes]) });
}

function couldStillMint(minter: Principal, terms: PortalTerms): boolean {
  try {
    requireMintable(minter, terms);
    return true;
  } catch (error) {
    if (error instanceof RefusalError) return false;
    throw error;
  }
}

/** Nothing else of the minter's is carried over: not its trust, its limits, its addresses or its account. */
function principalOf(hash: string, session: KnownPortalSession, minter: Principal): Principal {
  const { terms, kind, organization } = session;
  return {
    keyId: null,
    name: `Portal, opened by ${minter.name}`,
    role: terms.role,
    scopes: kind === "link" ? [] : sortedSet([...keyScopesFor(terms), ...(terms.readOnly ? [] : terms.scopes)]),
    ownerId: minter.ownerId,
    organizationId: terms.organizationId,
    planId: organization?.planId ?? undefined,
    meta: null,
    restrictions: UNRESTRICTED,
    revision: 0,
    credential: { kind: "portal", hash },
    portal: { ...terms, minter },
  };
}

/** An unknown cookie is never a strike, since an idle tab sends one by itself. Why a minter failed is not the customer's to know. */
export async function identifyPortal(
  facts: Facts,
  { kind, token, fromOtherSite }: PortalCredential,
): Promise<Identity> {
  if (saysItHasLapsed(token)) return { refusal: PORTAL_ENDED };
  const hash = await sha256Hex(token);
  const session = await facts.find({ kind: "portal", id: hash });
  if (session?.kind !== kind) {
    return kind === "link"
      ? { refusal: UNKNOWN_LINK, miss: true, strike: !fromOtherSite }
      : { refusal: PORTAL_ENDED, miss: true };
  }
  if (session.ended || session.expiresAt <= Date.now() || !session.organization) return { refusal: PORTAL_ENDED };
  if (!session.organization.enabled) return { refusal: PORTAL_PAUSED };
  const { principal: minter } = await identifyCredentialRef(facts, session.minter);
  return minter && couldStillMint(minter, session.terms)
    ? { principal: principalOf(hash, session, minter) }
    : { refusal: PORTAL_ENDED };
}

/** Throws for any other caller, so that a wrongly mounted route fails closed. */
export function portalOf({ portal, credential }: Principal): PortalTerms & { minter: Principal; hash: string } {
  if (!portal || credential.kind !== "portal") throw new Error("this needs a portal session");
  return { ...portal, hash: credential.hash };
}
