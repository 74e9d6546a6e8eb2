import { z } from "zod";
import { ROLES } from "../../base/access.ts";
import { clientField } from "../../base/client.ts";
import { PROBLEMS, type ProblemCode, RefusalError } from "../../base/errors.ts";
import { countField, roleField, scopesField } from "../../base/fields.ts";
import { actorId, describePrincipal, type Principal } from "../../base/principal.ts";
import { countIncident } from "../../domain/audit/counters.ts";
import { holdIdOf } from "../../domain/billing/holds.ts";
import { quotaStanding, withLeastLeft } from "../../domain/billing/standing.ts";
import { presentedKey } from "../../domain/keys/input.ts";
import { banStatus, failureReport, readBanStatus, reportFailure } from "../../domain/limits/bans.ts";
import { SERVERS } from "../../guard/access.ts";
import type { Credentials } from "../../guard/auth-request.ts";
import { splitTarget } from "../../guard/auth-request.ts";
import type { Decision } from "../../guard/decide.ts";
import { decideForClient } from "../../guard/delegated.ts";
import type { ServedRequest } from "../../guard/record-request.ts";
import { newCallId } from "../../storage/objects.ts";
import { type Api, endpoint } from "./endpoint.ts";

export const methodField = z
  .string()
  .regex(/^[a-z-]{1,32}$/i, "must be an HTTP method")
  .toUpperCase();

export const verifyRequest = z.strictObject({
  key: presentedKey.nullish(),
  ip: clientField.nullish(),
  role: roleField.optional(),
  scopes: scopesField.optional(),
  method: methodField.default("GET"),
  path: z.string().optional().meta({ description: "With its query, if any. The policy then decides." }),
  cost: countField.optional().meta({ description: "Units. Default: the cost of `path`'s rule, or 1." }),
  hold: z.boolean().optional().meta({ description: "Gives a `holdId`, for POST /keyward/settle." }),
});

export const verifyResult = z
  .object({
    valid: z.boolean(),
    code: z.enum(["ok", ...(Object.keys(PROBLEMS) as ProblemCode[])]),
    keyId: z.string().nullable(),
    role: z.enum(ROLES).nullable(),
    scopes: z.array(z.string()).readonly(),
    ownerId: z.string().nullable(),
    organizationId: z.string().nullable(),
    meta: z.record(z.string(), z.unknown()).nullable(),
    retryAfter: z.int().nullable(),
    planId: z.string().nullable(),
    quota: quotaStanding.nullable().meta({ description: "The quota that has least left." }),
    credits: z.int().nullable().meta({ description: "Null unless the key's organization has a quota." }),
    requestId: z.string().meta({ description: "Finds this verdict in the request log." }),
    holdId: z.string().optional().meta({ description: "With `hold`, if the key is valid." }),
  })
  .meta({ id: "VerifyResult" });
export type VerifyResult = z.output<typeof verifyResult>;

const NO_IDENTITY = { keyId: null, role: null, scopes: [], ownerId: null, organizationId: null };

/** The client's key in a request that has not been validated yet. */
export function claimedCredentials(request: unknown): Credentials {
  const key = (request as { key?: unknown } | null | undefined)?.key;
  return { typed: typeof key === "string" ? key.trim() : undefined };
}

/** A key with no quota gets a hold too, so that a server can treat all keys alike. */
function handOut({ facts, receipt, units = 0 }: Decision, principal: Principal): Promise<string> {
  return holdIdOf(facts.runtime, receipt ?? { id: newCallId(), at: Date.now(), units, keyId: actorId(principal) });
}

export async function verify(served: ServedRequest, request: z.output<typeof verifyRequest>): Promise<VerifyResult> {
  const { key, ip, role, scopes, method, path, cost, hold } = request;
  const client = ip ?? undefined;
  const target = path === undefined ? undefined : { method, upgrade: false, ...splitTarget(path) };
  const decision = await decideForClient(served.decision, {
    source: "verify",
    client,
    credentials: { typed: key ?? undefined },
    requirement: { role, scopes },
    target,
    cost,
    hold,
  });
  served.clientCall = { decision, client, target };
  const { principal, refusal, sharedQuota, ownQuota } = decision;
  // A fault in Keyward says nothing about the client's key, so it is not answered as `valid: false`.
  if (refusal && PROBLEMS[refusal.code][0] >= 500) throw new RefusalError(refusal);
  return {
    valid: !refusal,
    code: refusal?.code ?? "ok",
    ...(principal ? describePrincipal(principal) : NO_IDENTITY),
    meta: principal?.meta ?? null,
    retryAfter: refusal?.retryAfter ?? null,
    planId: principal?.planId ?? null,
    quota: withLeastLeft([sharedQuota, ownQuota].filter((status) => status !== undefined)),
    credits: sharedQuota?.credits ?? null,
    requestId: served.requestId,
    ...(hold && principal && { holdId: await handOut(decision, principal) }),
  };
}

export function mountVerify(api: Api): void {
  const forServers = { tag: "Other servers", access: SERVERS };

  endpoint(
    api,
    {
      ...forServers,
      method: "post",
      path: "/keyward/verify",
      summary: "Judge a client's key",
      body: verifyRequest,
      clientCredentials: claimedCredentials,
      reply: verifyResult,
    },
    ({ context, body }) => verify(context, body),
  );
  endpoint(
    api,
    {
      ...forServers,
      method: "post",
      path: "/keyward/failures",
      summary: "Add a strike against an address",
      body: failureReport,
      reply: banStatus,
    },
    async ({ runtime, body: { ip, source } }) => {
      const status = await reportFailure(runtime, ip, source);
      countIncident(runtime, "failures", source, ip.counted);
      return status;
    },
  );
  endpoint(
    api,
    {
      ...forServers,
      method: "get",
      path: "/keyward/bans/{ip}",
      summary: "Whether an address is banned",
      params: z.object({ ip: clientField }),
      reply: banStatus,
    },
    ({ runtime, params }) => readBanStatus(runtime, params.ip),
  );
}
