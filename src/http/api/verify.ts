import { z } from "zod";
import { ROLES } from "../../base/access.ts";
import { clientField } from "../../base/client.ts";
import { PROBLEMS, type ProblemCode, RefusalError } from "../../base/errors.ts";
import { countField, roleField, scopesField } from "../../base/fields.ts";
import { describePrincipal, type Principal } from "../../base/principal.ts";
import { countIncident } from "../../domain/audit/counters.ts";
import { presentedKey } from "../../domain/keys/input.ts";
import { banStatus, failureReport, readBanStatus, reportFailure } from "../../domain/limits/bans.ts";
import { SERVERS } from "../../guard/access.ts";
import { splitTarget } from "../../guard/auth-request.ts";
import { decideForClient } from "../../guard/delegated.ts";
import type { Runtime } from "../../storage/runtime.ts";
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
  cost: countField.default(1),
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
  })
  .meta({ id: "VerifyResult" });
export type VerifyResult = z.output<typeof verifyResult>;

const NO_IDENTITY = { keyId: null, role: null, scopes: [], ownerId: null, organizationId: null };

export async function verify(
  runtime: Runtime,
  server: Principal,
  request: z.output<typeof verifyRequest>,
): Promise<VerifyResult> {
  const { key, ip, role, scopes, method, path, cost } = request;
  const { principal, refusal } = await decideForClient(runtime, server, {
    source: "verify",
    client: ip ?? undefined,
    credentials: { typed: key ?? undefined },
    requirement: { role, scopes },
    target: path === undefined ? undefined : { method, upgrade: false, ...splitTarget(path) },
    cost,
  });
  // A fault in Keyward says nothing about the client's key, so it is not answered as `valid: false`.
  if (refusal && PROBLEMS[refusal.code][0] >= 500) throw new RefusalError(refusal);
  return {
    valid: !refusal,
    code: refusal?.code ?? "ok",
    ...(principal ? describePrincipal(principal) : NO_IDENTITY),
    meta: principal?.meta ?? null,
    retryAfter: refusal?.retryAfter ?? null,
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
      reply: verifyResult,
    },
    ({ runtime, caller, body }) => verify(runtime, caller.principal, body),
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
