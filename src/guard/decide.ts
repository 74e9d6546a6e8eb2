import type { BuiltInLimit } from "../base/access.ts";
import { type Refusal, refusal } from "../base/errors.ts";
import { inRanges } from "../base/ip.ts";
import { checkRequirement, type Principal } from "../base/principal.ts";
import { passesFilter } from "../domain/network/filter.ts";
import { Reader } from "../storage/cache/reader.ts";
import { type Runtime, refusalFor } from "../storage/runtime.ts";
import type { Access, AccessRule } from "./access.ts";
import { type Attempt, isKeyless } from "./auth-request.ts";
import { expectedLookup, identify, NO_CREDENTIAL } from "./identify.ts";
import { recordDecision } from "./record.ts";
import { Meters, type RateStatus, recalledBan } from "./request-limits.ts";

export interface Decision {
  /** Absent means admitted. */
  refusal?: Refusal;
  /** Absent on a refusal, a public route and a preflight. */
  principal?: Principal;
  /** The key that was recognised, whether or not it was admitted. */
  keyId?: string | null;
  access?: Access;
  rates: RateStatus[];
  /** What the decision read, for the rest of the request to go by. */
  reader: Reader;
}

const WRONG_ADDRESS = refusal("ip_blocked", "This key may not be used from this address.");

async function takeSteps(decision: Decision, attempt: Attempt, accessRule: AccessRule): Promise<Refusal | undefined> {
  const { reader } = decision;
  const { runtime } = reader;
  const address = attempt.client?.address;

  // 1. HTTPS.
  if (!attempt.secure && !runtime.settings.development) return refusal("https_required");

  // 2. The IP filter.
  const { rules, freshUntil } = await reader.snapshot(() => expectedLookup(runtime, attempt.credentials));
  if (!attempt.overServiceBinding && !passesFilter(runtime.settings, rules, address)) return refusal("ip_blocked");

  // 3 to 5. The ban, the preflight and the address's limit. The credential is looked at first, but not answered.
  const banned = recalledBan(runtime, attempt, !isKeyless(attempt.credentials) || !!attempt.credentials.session);
  if (banned) return banned;
  const access = typeof accessRule === "function" ? accessRule(rules) : accessRule;
  decision.access = access;
  const meters = new Meters(runtime, attempt, access, freshUntil, decision.rates);
  const recalled = meters.recallLimit();
  if (recalled) return recalled;
  const anonymous = attempt.preflight || access.public || access.malformed;
  const claim = anonymous ? NO_CREDENTIAL : await identify(reader, attempt.credentials, access.stream);
  const turnedAway = await meters.chargeAddress(claim);
  if (turnedAway || attempt.preflight) return turnedAway;
  if (anonymous) return access.malformed ?? access.closed;

  // 6. The credential.
  const identity = "redeem" in claim ? await claim.redeem() : claim;
  decision.keyId = identity.refusal ? identity.keyId : identity.principal.keyId;
  if (identity.refusal) return identity.refusal;
  const { principal } = identity;

  // 7. The key's own address list.
  const { allowedRanges } = principal.bounds;
  if (allowedRanges.length > 0 && !(address && inRanges(allowedRanges, address))) return WRONG_ADDRESS;

  // 8. Role and scopes.
  const lack = access.closed ?? checkRequirement(principal, access);
  if (lack) return lack;

  // 9. The key's own limit and quota.
  const overLimit = await meters.chargeKey(principal);
  if (!overLimit) decision.principal = principal;
  return overLimit;
}

/** The one decision, behind every way in. The first refusal ends it, and so does any fault. */
export async function decide(runtime: Runtime, attempt: Attempt, accessRule: AccessRule): Promise<Decision> {
  const decision: Decision = { rates: [], reader: new Reader(runtime) };
  try {
    decision.refusal = await takeSteps(decision, attempt, accessRule);
  } catch (error) {
    decision.refusal = refusalFor(runtime, error);
  }
  recordDecision(runtime, attempt, decision.keyId, decision.refusal);
  return decision;
}

/** Holds an admitted request to a further per-address limit, unless that is the one it was charged to. */
export async function chargeAnotherLimit(
  { reader, access, principal, rates }: Decision,
  where: Pick<Attempt, "client" | "path">,
  limit: BuiltInLimit,
): Promise<Refusal | undefined> {
  const { runtime } = reader;
  if (!principal || limit === (access?.limit ?? "general") || rates.some(({ name }) => name === limit))
    return undefined;
  try {
    const attempt = { ...where, secure: true, credentials: {}, cost: 1 };
    const { freshUntil } = await reader.snapshot();
    return await new Meters(runtime, attempt, { limit }, freshUntil, rates).chargeAddress({ principal });
  } catch (error) {
    return refusalFor(runtime, error);
  }
}
