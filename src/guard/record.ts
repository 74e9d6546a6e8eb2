import type { ProblemCode, Refusal } from "../base/errors.ts";
import { log } from "../base/log.ts";
import { countIncident, countUse } from "../domain/audit/counters.ts";
import { OTHER } from "../domain/audit/counts.ts";
import { OWN_SOURCE } from "../domain/limits/strikes.ts";
import type { Runtime } from "../storage/runtime.ts";
import type { AuthRequest } from "./auth-request.ts";

const INCIDENTS: Partial<Record<ProblemCode, Parameters<typeof countIncident>[1]>> = {
  invalid_key: "failures",
  expired_key: "failures",
  revoked_key: "failures",
  disabled_key: "failures",
  inactive_owner: "failures",
  rate_limited: "throttled",
  quota_exceeded: "throttled",
  ip_blocked: "blocked",
  ip_banned: "blocked",
};

/** Counts a decision in memory, and at `debug` logs it. The path is left out: a client can put a secret in one. */
export function recordDecision(
  runtime: Runtime,
  { client, reporter }: AuthRequest,
  keyId: string | null | undefined,
  refusal: Refusal | undefined,
): void {
  const source = reporter?.source ?? OWN_SOURCE;
  if (keyId) countUse(runtime, keyId, !refusal);
  const incident = refusal && INCIDENTS[refusal.code];
  if (incident) countIncident(runtime, incident, source, client?.counted ?? OTHER);
  if (runtime.settings.logLevel === "debug") {
    const fields = { code: refusal?.code ?? "ok", reason: refusal?.detail, keyId, ip: client?.address.text, source };
    log(runtime.settings, "debug", "decision", fields);
  }
}
