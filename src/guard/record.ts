import type { ProblemCode, Refusal } from "../base/errors.ts";
import { log } from "../base/log.ts";
import { OTHER, tallyIncident, tallyUse } from "../domain/audit/counters.ts";
import { OWN_SOURCE } from "../domain/limits/strikes.ts";
import type { Runtime } from "../storage/runtime.ts";
import type { Attempt } from "./auth-request.ts";

const INCIDENTS: Partial<Record<ProblemCode, Parameters<typeof tallyIncident>[1]>> = {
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
  { client, reporter }: Attempt,
  keyId: string | null | undefined,
  refusal: Refusal | undefined,
): void {
  const source = reporter?.source ?? OWN_SOURCE;
  if (keyId) tallyUse(runtime, keyId, !refusal);
  const incident = refusal && INCIDENTS[refusal.code];
  if (incident) tallyIncident(runtime, incident, source, client?.counted ?? OTHER);
  if (runtime.settings.logLevel === "debug") {
    const fields = { code: refusal?.code ?? "ok", reason: refusal?.detail, keyId, ip: client?.address.text, source };
    log(runtime.settings, "debug", "decision", fields);
  }
}
