// After the reply: counts the request, and offers it to the request log. The same for every way in.
import type { Client } from "../base/client.ts";
import { PROBLEMS, type Refusal } from "../base/errors.ts";
import type { Outcome } from "../base/outcomes.ts";
import { requestBuffer } from "../domain/audit/counters.ts";
import type { RequestBuffer } from "../domain/requests/buffer.ts";
import { isNearlySpent, toLowQuota } from "../domain/requests/low-quotas.ts";
import { redactDetail, redactPath } from "../domain/requests/redact.ts";
import type { Runtime } from "../storage/runtime.ts";
import type { Decision } from "./decide.ts";

/** A client's request that a server asked about. What the server did not name is absent. */
export interface ClientCall {
  decision: Decision;
  client?: Client;
  target?: { method: string; path: string };
}

export interface ServedRequest {
  runtime: Runtime;
  requestId: string;
  startedAt: number;
  request: { method: string };
  path: string;
  client?: Client;
  decision?: Decision;
  /** The record is then about this, and not about the server's own request. */
  clientCall?: ClientCall;
  upstreamMs?: number;
  /** It was for one of Keyward's own pages. */
  sameOriginOnly?: boolean;
}

const LONGEST_METHOD = 32;

function presentedIn(decision: Decision | undefined): string[] {
  const { key, typed, bearer, queryToken, elsewhere, session, query } = decision?.credentials ?? {};
  const inQuery = decision?.access?.keyQuery && query?.get(decision.access.keyQuery);
  return [key, typed, bearer, queryToken, elsewhere?.text, session, inQuery].flatMap((text) => text || []);
}

/** Not a call that manages Keyward, checks its health or settles a hold. */
function isForTheApi({ decision, clientCall, upstreamMs }: ServedRequest): boolean {
  if (upstreamMs !== undefined || clientCall) return true;
  return decision?.principal !== undefined && !decision.access?.unbilled && !decision.access?.forServers;
}

function noteLowQuotas(buffer: RequestBuffer, { known, sharedQuota, ownQuota }: Decision, at: number): void {
  if (!known) return;
  const { keyId, organizationId } = known;
  if (organizationId && sharedQuota && isNearlySpent(sharedQuota))
    buffer.addLowQuota(toLowQuota(organizationId, organizationId, sharedQuota, at));
  if (keyId && ownQuota && isNearlySpent(ownQuota)) buffer.addLowQuota(toLowQuota(keyId, organizationId, ownQuota, at));
}

function offerToLog(served: ServedRequest, status: number, code: Outcome, refused: Refusal | undefined): void {
  const { runtime, requestId, startedAt: at, clientCall, upstreamMs = null } = served;
  const { decision, client } = clientCall ?? served;
  const { keyId = null, organizationId = null } = decision?.known ?? {};
  const sender = { at, code, keyId, organizationId, ip: client?.address.text ?? null };
  const spent = () => ({ durationMs: Date.now() - at, units: decision?.units ?? 0 });
  const hadRoom = requestBuffer(runtime).offer(sender, () => {
    const { method, path } = clientCall?.target ?? { method: served.request.method, path: served.path };
    const presented = presentedIn(decision);
    const fault = code === "upstream_error" ? `The upstream answered ${status}.` : null;
    return {
      ...sender,
      ...spent(),
      requestId,
      method: method.slice(0, LONGEST_METHOD),
      path: redactPath(runtime, path, presented),
      status,
      detail: refused ? redactDetail(runtime, refused.detail, presented) : fault,
      upstreamMs,
    };
  });
  // A stream may never end, so its entry has the hold until it does.
  if (hadRoom) void decision?.settling?.then(() => requestBuffer(runtime).addStreamEnd({ requestId, at, ...spent() }));
}

/** `status` and `ownRefusal` are those of the reply. Touches only memory. */
export function recordRequest(served: ServedRequest, status: number, ownRefusal: Refusal | undefined): void {
  const { runtime, startedAt, clientCall, upstreamMs } = served;
  const { decision } = clientCall ?? served;
  const refused = ownRefusal ?? clientCall?.decision.refusal;
  const code = refused?.code ?? (status >= 500 ? "upstream_error" : "ok");
  // Looking at the log must not fill it, and being asked to sign in is no failure.
  if (served.sameOriginOnly && (code === "ok" || code === "missing_key")) return;
  if (code !== "ok" || isForTheApi(served)) {
    const buffer = requestBuffer(runtime);
    buffer.traffic.count(startedAt, decision?.known?.organizationId ?? null, code, refused ? undefined : upstreamMs);
    if (decision) noteLowQuotas(buffer, decision, startedAt);
  }
  const { mode } = runtime.settings.requestLog;
  if (mode === "all" || (mode === "failures" && code !== "ok"))
    offerToLog(served, refused ? PROBLEMS[refused.code][0] : status, code, refused);
}
