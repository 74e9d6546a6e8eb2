import { bothOf, type Requirement } from "../base/access.ts";
import { refusal } from "../base/errors.ts";
import { actorId } from "../base/principal.ts";
import { checkQueryPaths } from "../domain/policy/path-fields.ts";
import type { Rules } from "../storage/facts.ts";
import { type Access, accessByPolicy, type Target } from "./access.ts";
import type { AuthRequest } from "./auth-request.ts";
import { type Decision, decide } from "./decide.ts";

/** What a server says of its client's request. */
export interface DelegatedRequest extends Pick<AuthRequest, "client" | "credentials" | "preflight" | "cost" | "hold"> {
  source: "verify" | "forward-auth";
  /** With a target, the policy decides. */
  target?: Target & { queryString: string };
  requirement?: Requirement;
}

const METHODS_WITHOUT_BODY = ["GET", "HEAD"];
const NEEDS_GATEWAY = refusal(
  "forbidden",
  "This path's rule injects a header or checks a body, which only the gateway can do.",
);

function accessFor(rules: Rules, { target, requirement = {} }: DelegatedRequest): Access {
  if (!target) return requirement;
  const access = accessByPolicy(rules, target);
  const { inject = {}, pathFields = [] } = access.rule ?? {};
  const checksBody = pathFields.length > 0 && !METHODS_WITHOUT_BODY.includes(target.method);
  const unenforceable = checksBody || Object.keys(inject).length > 0 ? NEEDS_GATEWAY : undefined;
  return {
    ...access,
    ...bothOf(access, requirement),
    // No reply is seen here, so the rule's cost is final unless the server asks for a hold.
    meter: undefined,
    cost: access.meter ? Math.max(1, access.cost ?? 1) : access.cost,
    public: access.public && !requirement.role && !requirement.scopes?.length,
    closed:
      access.closed ??
      unenforceable ??
      (pathFields.length > 0 ? checkQueryPaths(pathFields, target.queryString) : undefined),
  };
}

/** The decision for an end client, asked for by a server that `server` admitted. */
export function decideForClient(server: Decision | undefined, delegated: DelegatedRequest): Promise<Decision> {
  if (!server?.principal) throw new Error("the server was not admitted");
  const { client, credentials, preflight, cost, hold, source, target } = delegated;
  const reporter = { source, serverId: actorId(server.principal) };
  // The client's own connection is the server's to secure.
  const auth = { secure: true, client, credentials, preflight, cost, hold, path: target?.path, reporter };
  return decide(
    server.facts.runtime,
    auth,
    (rules) => accessFor(rules, delegated),
    server.coversClient ? server.facts : undefined,
  );
}
