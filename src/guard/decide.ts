import type { BuiltInLimit } from "../base/access.ts";
import { type Refusal, refusal } from "../base/errors.ts";
import { inRanges } from "../base/ip.ts";
import { checkRequirement, type Principal } from "../base/principal.ts";
import { passesFilter } from "../domain/network/filter.ts";
import { CachedFacts } from "../storage/cache/cached-facts.ts";
import type { FactQuery, Facts } from "../storage/facts.ts";
import { type Runtime, refusalFor } from "../storage/runtime.ts";
import type { Access, AccessRule } from "./access.ts";
import { type AuthRequest, isKeyless, mayHoldCredential } from "./auth-request.ts";
import { expectedFacts, identify, NO_CREDENTIAL } from "./identify.ts";
import { recordDecision } from "./record.ts";
import { cachedBan, type RateStatus, RequestLimits } from "./request-limits.ts";

export interface Decision {
  /** Absent means admitted. */
  refusal?: Refusal;
  /** Absent on a refusal, a public route and a preflight. */
  principal?: Principal;
  /** The key that was recognised, whether or not it was admitted. */
  keyId?: string | null;
  access?: Access;
  rates: RateStatus[];
  /** What the decision read, so that the rest of the request sees the same rules. */
  facts: Facts;
  /** `facts` was also asked for the key of the client that this server is about to ask about. */
  coversClient?: boolean;
}

const WRONG_ADDRESS = refusal("ip_blocked", "This key may not be used from this address.");

async function factsToExpect(decision: Decision, auth: AuthRequest): Promise<FactQuery[]> {
  const { runtime } = decision.facts;
  const own = await expectedFacts(runtime, auth.credentials);
  if (!auth.clientCredentials || isKeyless(auth.credentials)) return own;
  decision.coversClient = true;
  return [...own, ...(await expectedFacts(runtime, await auth.clientCredentials()))];
}

async function runSteps(decision: Decision, auth: AuthRequest, accessRule: AccessRule): Promise<Refusal | undefined> {
  const { facts } = decision;
  const { runtime } = facts;
  const address = auth.client?.address;

  // 1. HTTPS.
  if (!auth.secure && !runtime.settings.development) return refusal("https_required");

  // 2. The IP filter.
  const { rules, freshUntil } = await facts.snapshot(() => factsToExpect(decision, auth));
  if (!auth.overServiceBinding && !passesFilter(runtime.settings, rules, address)) return refusal("ip_blocked");

  // 3 to 5. The ban, the preflight and the address's limit. The credential is looked up first, so that
  // a wrong one is counted in the same call, but its own refusal waits until step 6.
  const banned = cachedBan(runtime, auth, mayHoldCredential(auth.credentials));
  if (banned) return banned;
  const access = typeof accessRule === "function" ? accessRule(rules) : accessRule;
  decision.access = access;
  const limits = new RequestLimits(runtime, auth, access, freshUntil, decision.rates);
  const recalled = limits.cachedLimitRefusal();
  if (recalled) return recalled;
  const anonymous = auth.preflight || access.public || access.malformed;
  const credential = anonymous ? NO_CREDENTIAL : await identify(facts, auth.credentials, access);
  const addressRefusal = await limits.chargeAddress(credential);
  if (addressRefusal || auth.preflight) return addressRefusal;
  if (anonymous) return access.malformed ?? access.closed;

  // 6. The credential.
  const identity = "redeem" in credential ? await credential.redeem() : credential;
  decision.keyId = identity.refusal ? identity.keyId : identity.principal.keyId;
  if (identity.refusal) return identity.refusal;
  const { principal } = identity;

  // 7. The key's own address list.
  const { allowedRanges } = principal.restrictions;
  if (allowedRanges.length > 0 && !(address && inRanges(allowedRanges, address))) return WRONG_ADDRESS;

  // 8. Role and scopes.
  const lack = access.closed ?? checkRequirement(principal, access);
  if (lack) return lack;

  // 9. The key's own limit and quota.
  const overLimit = await limits.chargeKey(principal);
  if (!overLimit) decision.principal = principal;
  return overLimit;
}

/** The one decision, behind every way in. The first refusal ends it, and so does any fault. */
export async function decide(
  runtime: Runtime,
  auth: AuthRequest,
  accessRule: AccessRule,
  facts: Facts = new CachedFacts(runtime),
): Promise<Decision> {
  const decision: Decision = { rates: [], facts };
  try {
    decision.refusal = await runSteps(decision, auth, accessRule);
  } catch (error) {
    decision.refusal = refusalFor(runtime, error);
  }
  recordDecision(runtime, auth, decision.keyId, decision.refusal);
  return decision;
}

/** Holds an admitted request to a further per-address limit, unless that is the one it was charged to. */
export async function chargeAnotherLimit(
  { facts, access, principal, rates }: Decision,
  where: Pick<AuthRequest, "client" | "path">,
  limit: BuiltInLimit,
): Promise<Refusal | undefined> {
  const { runtime } = facts;
  if (!principal || limit === (access?.limit ?? "general") || rates.some(({ name }) => name === limit))
    return undefined;
  try {
    const auth = { ...where, secure: true, credentials: {}, cost: 1 };
    const { freshUntil } = await facts.snapshot();
    return await new RequestLimits(runtime, auth, { limit }, freshUntil, rates).chargeAddress({ principal });
  } catch (error) {
    return refusalFor(runtime, error);
  }
}
