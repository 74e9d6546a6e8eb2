import type { BuiltInLimit, BuiltInScope, Meter, RateLimit, Requirement } from "../base/access.ts";
import { type Refusal, refusal } from "../base/errors.ts";
import type { PolicyRule } from "../domain/policy/document.ts";
import { evaluatePolicy, policyOf } from "../domain/policy/evaluate.ts";
import type { Rules } from "../storage/facts.ts";

export type NamedLimit = RateLimit & { name: string };

/** What a route asks of a request. With no field set: any valid credential, under the `general` limit. */
export interface Access extends Requirement {
  /** Skips steps 6 to 9. */
  public?: boolean;
  /** The per-address limit to charge: one from the settings, or one of the route's own. */
  limit?: BuiltInLimit | NamedLimit;
  /** Takes a credential from the `access_token` query value or a WebSocket subprotocol. */
  stream?: boolean;
  /** Takes a credential from the query value of this name. */
  keyQuery?: string;
  /** Called by servers for their clients. One that proves itself is not counted or held to a reported ban. */
  forServers?: boolean;
  /** Admits only the keys of organizations on these plans. */
  plans?: readonly string[];
  /** Units for each call. Default: 1. With a `meter` they are a hold. */
  cost?: number;
  meter?: Meter;
  /** Manages Keyward, so it is on no organization's bill. */
  unbilled?: boolean;
  /** Skips step 9. */
  free?: boolean;
  /** Answered as soon as the request has been counted. */
  malformed?: Refusal;
  /** Answered at step 8, to everyone. */
  closed?: Refusal;
  /** The policy's rule, for its `inject` and `pathFields`. */
  rule?: PolicyRule;
}

export type AccessRule = Access | ((rules: Rules) => Access);

export const ANY_CREDENTIAL: Access = {};
export const SERVERS: Access = { scopes: ["Keys.Verify"], forServers: true };

export function administrator(scope: BuiltInScope, more: Pick<Access, "limit" | "stream"> = {}): Access {
  return { role: "Administrator", scopes: [scope], unbilled: true, ...more };
}

/** Creating, rotating and importing. */
export function keyGeneration(scope: BuiltInScope): Access {
  return administrator(scope, { limit: "key_generation" });
}

export const LIVE_FEED = administrator("Admin.Security.View", { limit: "streaming", stream: true });

export interface Target {
  method: string;
  path: string;
  upgrade: boolean;
}

const NO_RULE: Access = { closed: refusal("forbidden", "No rule of the policy covers this method and path.") };
const NOT_A_STREAM = refusal("forbidden", "A WebSocket needs a policy rule with `stream`.");

export function accessByPolicy(rules: Rules, { method, path, upgrade }: Target): Access {
  const stored = policyOf(rules);
  const { policy } = stored;
  const match = evaluatePolicy(stored, method, path);
  if (match.kind === "malformed") return { malformed: match.refusal };
  if (match.kind === "unmatched") return NO_RULE;
  const { rule } = match;
  const { role, scopes, stream, keyQuery, plans, cost, meter, rateLimit: name } = rule;
  const own = name !== undefined && policy.limits && Object.hasOwn(policy.limits, name) && policy.limits[name];
  // The policy was validated: a name that it does not define is a built-in one.
  const limit = own ? { name, ...own } : (name as Access["limit"]);
  return {
    public: rule.public,
    role,
    scopes,
    stream,
    keyQuery,
    plans,
    cost,
    meter,
    limit,
    rule,
    closed: upgrade && !stream ? NOT_A_STREAM : undefined,
  };
}
