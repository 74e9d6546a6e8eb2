import type { BuiltInLimit } from "../base/access.ts";
import { type Refusal, refusal } from "../base/errors.ts";
import { inRanges } from "../base/ip.ts";
import { checkRequirement, type Principal } from "../base/principal.ts";
import { passesFilter } from "../domain/network/filter.ts";
import { CachedFacts } from "../storage/cache/cached-facts.ts";
import type { FactQuery, Facts, Snapshot } from "../storage/facts.ts";
import { type Runtime, refusalFor } from "../storage/runtime.ts";
import type { Access, AccessRule } from "./access.ts";
import {
  type AuthRequest,
  type Credentials,
  isKeyless,
  mayHoldCredential,
  mayHoldGeneratedKey,
} from "./auth-request.ts";
import { cachedHolder, expectedFacts, type Holder, holderOf, identify, NO_CREDENTIAL } from "./identify.ts";
import { type Charges, chargeKey, type KeyCharge } from "./key-limits.ts";
import { recordDecision } from "./record.ts";
import { cachedBan, isTrusted, RequestLimits } from "./request-limits.ts";
import { settleDecision } from "./settle.ts";

export interface Decision extends Charges {
  /** Absent means admitted. */
  refusal?: Refusal;
  /** Absent on a refusal, a public route and a preflight. */
  principal?: Principal;
  /** The key that was recognised, whether or not it was admitted. */
  keyId?: string | null;
  /** For the request log: whose key it was, even if its address was then refused. Never tell the client. */
  known?: Holder;
  /** What was presented, so that the request log can keep it out. */
  credentials: Credentials;
  access?: Access;
  /** The address was charged nothing for it. */
  trusted?: boolean;
  /** Set for a metered stream. Resolves when it has ended and `units` is final, which may be never. */
  settling?: Promise<void>;
  /** What the decision read, so that the rest of the request sees the same rules. */
  facts: Facts;
  /** `facts` was also asked for the key of the client that this server is about to ask about. */
  coversClient?: boolean;
}

const WRONG_ADDRESS = refusal("ip_blocked", "This key may not be used from this address.");

function checkPlan({ planId = "" }: Principal, { plans }: Access): Refusal | undefined {
  if (!plans || plans.includes(planId)) return undefined;
  if (plans.length === 0) return refusal("forbidden", "The rules for this path have no plan in common.");
  return refusal("forbidden", `This needs the plan ${plans.join(" or ")}.`);
}

function priceOf(
  { cost, hold = false }: Pick<AuthRequest, "cost" | "hold">,
  access: Access,
): Omit<KeyCharge, "freshUntil"> {
  // A hold of nothing would fit a spent quota, and make hanging up free.
  const units = cost ?? Math.max(access.cost ?? 1, Number(hold || access.meter !== undefined));
  return {
    units,
    requests: hold ? 1 : (cost ?? 1),
    provisional: hold || access.meter !== undefined,
    billed: !access.unbilled,
  };
}

async function factsToExpect(decision: Decision, auth: AuthRequest): Promise<FactQuery[]> {
  const { runtime } = decision.facts;
  const own = await expectedFacts(runtime, auth.credentials);
  if (!auth.clientCredentials || isKeyless(auth.credentials)) return own;
  decision.coversClient = true;
  return [...own, ...(await expectedFacts(runtime, await auth.clientCredentials()))];
}

/** Notes whose key it was, so that the request log does not take a customer for one of the strangers at its address. */
function refuseBeforeLookup(
  decision: Decision,
  { hasImportedKeys }: Snapshot,
  refused: Refusal,
): Refusal | Promise<Refusal> {
  const { facts, credentials } = decision;
  // Spares a flood the hashing of text that no stored key can be.
  if (!hasImportedKeys && !mayHoldGeneratedKey(credentials)) return refused;
  return cachedHolder(facts, credentials).then((holder) => {
    decision.known = holder;
    return refused;
  });
}

async function runSteps(decision: Decision, auth: AuthRequest, accessRule: AccessRule): Promise<Refusal | undefined> {
  const { facts } = decision;
  const { runtime } = facts;
  const address = auth.client?.address;

  // 1. HTTPS.
  if (!auth.secure && !runtime.settings.development) return refusal("https_required");

  // 2. The IP filter.
  const snapshot = await facts.snapshot(() => factsToExpect(decision, auth));
  const { rules, freshUntil } = snapshot;
  if (!auth.overServiceBinding && !passesFilter(runtime.settings, rules, address))
    return refuseBeforeLookup(decision, snapshot, refusal("ip_blocked"));

  // 3 to 5. The ban, the preflight and the address's limit. The credential is looked up first, so that a wrong
  // one is counted in the same call and a trusted one not at all. Its own refusal waits until step 6.
  const mayBeTrusted = rules.trust !== undefined && mayHoldGeneratedKey(auth.credentials);
  const banned = cachedBan(runtime, auth, mayHoldCredential(auth.credentials));
  if (banned && !mayBeTrusted) return refuseBeforeLookup(decision, snapshot, banned);
  const access = typeof accessRule === "function" ? accessRule(rules) : accessRule;
  decision.access = access;
  const limits = new RequestLimits(runtime, auth, access, freshUntil, decision.rates);
  const recalled = mayBeTrusted ? undefined : limits.cachedLimitRefusal();
  if (recalled) return refuseBeforeLookup(decision, snapshot, recalled);
  const anonymous = auth.preflight || access.public || access.malformed;
  const credential = anonymous ? NO_CREDENTIAL : await identify(facts, auth.credentials, access);
  decision.known = holderOf(credential);
  const trusted = isTrusted(credential);
  const addressRefusal =
    trusted && !credential.principal?.guessable
      ? await limits.checkManualBan(rules)
      : (banned ??
        (mayBeTrusted ? limits.cachedLimitRefusal() : undefined) ??
        (await limits.chargeAddress(credential)));
  if (addressRefusal || auth.preflight) return addressRefusal;
  if (anonymous) return access.malformed ?? access.closed;
  decision.trusted = trusted;

  // 6. The credential.
  const identity = "redeem" in credential ? await credential.redeem() : credential;
  decision.known ??= holderOf(identity);
  decision.keyId = decision.known?.keyId;
  if (identity.refusal) return identity.refusal;
  const { principal } = identity;

  // 7. The key's own address list.
  const { allowedRanges } = principal.restrictions;
  if (allowedRanges.length > 0 && !(address && inRanges(allowedRanges, address))) return WRONG_ADDRESS;

  // 8. Role, scopes and plan.
  const lack = access.closed ?? checkRequirement(principal, access) ?? checkPlan(principal, access);
  if (lack) return lack;

  // 9. The limits and quotas of the key and of its organization.
  if (!access.forServers && !access.free) {
    const routeLimit = trusted ? limits.routeLimit : undefined;
    const price = priceOf(auth, access);
    const overLimit = await chargeKey(runtime, principal, { ...price, routeLimit, freshUntil }, decision);
    if (overLimit) return overLimit;
    decision.units = price.units;
  }
  decision.principal = principal;
  return undefined;
}

/** The one decision, behind every way in. The first refusal ends it, and so does any fault. */
export async function decide(
  runtime: Runtime,
  auth: AuthRequest,
  accessRule: AccessRule,
  facts: Facts = new CachedFacts(runtime),
): Promise<Decision> {
  const decision: Decision = { rates: [], facts, credentials: auth.credentials };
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
  { facts, access, principal, rates, trusted }: Decision,
  where: Pick<AuthRequest, "client" | "path">,
  limit: BuiltInLimit,
): Promise<Refusal | undefined> {
  const { runtime } = facts;
  if (!principal || trusted || limit === (access?.limit ?? "general") || rates.some(({ name }) => name === limit))
    return undefined;
  try {
    const auth = { ...where, secure: true, credentials: {} };
    const { freshUntil } = await facts.snapshot();
    return await new RequestLimits(runtime, auth, { limit }, freshUntil, rates).chargeAddress({
      principal: { ...principal, trusted: false },
    });
  } catch (error) {
    return refusalFor(runtime, error);
  }
}

/** Replaces an admitted request's charge with one at another price. No rate limit counts it again. */
export async function chargeAnotherPrice(
  decision: Decision,
  price: Pick<Access, "cost" | "meter">,
): Promise<Refusal | undefined> {
  const { facts, principal } = decision;
  if (!principal) return undefined;
  await settleDecision(decision, "failed");
  decision.access = { ...decision.access, ...price };
  const keyCharge = { ...priceOf({}, decision.access), requests: 0, freshUntil: 0 };
  const refused = await chargeKey(facts.runtime, principal, keyCharge, decision).catch((error: unknown) =>
    refusalFor(facts.runtime, error),
  );
  if (!refused) decision.units = keyCharge.units;
  return refused;
}
