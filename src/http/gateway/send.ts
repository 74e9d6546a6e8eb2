// Sends a request to the upstream, and says why when no answer comes.
import { type Refusal, RefusalError, refusal } from "../../base/errors.ts";
import { describeError, log } from "../../base/log.ts";
import { DeadlineError, SECOND, withDeadline } from "../../base/time.ts";
import type { PolicyRule } from "../../domain/policy/document.ts";
import type { RequestContext } from "../pipeline/request-context.ts";
import type { Route } from "./route.ts";

/** SignalR's long polling holds a request for 90 s. */
const STREAM_TIMEOUT_MS = 120 * SECOND;
/** An upload earns time at this slow rate; one of unknown length is taken for Cloudflare's usual largest. */
const UPLOAD = { bytesPerMs: 32, unknownLength: 100_000_000 };

/** On Cloudflare, `fetch` does not throw for a dead origin: it gives an error page with one of these statuses. */
const CLOUDFLARE_ERRORS: Record<number, [proxyError: string, problem: string]> = {
  520: ["http_protocol_error", "sent an empty or unreadable reply"],
  521: ["connection_refused", "refused the connection"],
  522: ["connection_timeout", "did not accept the connection in time"],
  523: ["destination_ip_unroutable", "could not be reached"],
  524: [
    "http_response_timeout",
    "did not answer within Cloudflare's own time limit, which no setting of Keyward's extends",
  ],
  525: ["tls_protocol_error", "failed the TLS handshake"],
  526: ["tls_certificate_error", "has a certificate that is not valid"],
  530: ["dns_error", "has a host name that does not resolve, or a tunnel that is down"],
};

export interface UpstreamRequest {
  method: string;
  headers: Record<string, string>;
  body: ReadableStream | Uint8Array | null;
}

/** Until the reply's headers. Its body may then take as long as it likes. */
function waitFor({ runtime }: RequestContext, { stream, timeoutSeconds }: PolicyRule): number {
  if (timeoutSeconds !== undefined) return timeoutSeconds * SECOND;
  return Math.max(runtime.settings.upstreamTimeoutMs, stream ? STREAM_TIMEOUT_MS : 0);
}

function uploadTime({ body, headers }: UpstreamRequest): number {
  return body ? Number(headers["content-length"] ?? UPLOAD.unknownLength) / UPLOAD.bytesPerMs : 0;
}

function badGateway(proxyError: string, problem: string): Refusal {
  return { ...refusal("bad_gateway", `The upstream ${problem}.`), proxyError };
}

function timedOut(context: RequestContext, rule: PolicyRule): Refusal {
  const seconds = waitFor(context, rule) / SECOND;
  const advice = rule.timeoutSeconds === undefined ? "raise UPSTREAM_TIMEOUT_SECONDS or set" : "raise";
  const problem = `did not answer within ${seconds} s. To wait longer, ${advice} the policy rule's timeoutSeconds`;
  return badGateway("http_response_timeout", problem);
}

function giveUp(
  { runtime, requestId }: RequestContext,
  { upstream }: PolicyRule,
  refused: Refusal,
  cause: string,
): never {
  log(runtime.settings, "error", "upstream_failed", { requestId, upstream, error: refused.proxyError, cause });
  throw new RefusalError(refused);
}

export async function send(
  context: RequestContext,
  rule: PolicyRule,
  { binding }: Route,
  url: string,
  request: UpstreamRequest,
): Promise<Response> {
  // Following a redirect would carry our headers to another host.
  const init = { ...request, redirect: "manual" };
  let answer: Response;
  const sentAt = Date.now();
  try {
    // Without no-store, Cloudflare's cache could answer one key with another's reply.
    const sent = binding ? binding.fetch(url, init) : fetch(url, { ...init, cache: "no-store" });
    answer = await withDeadline(sent, waitFor(context, rule) + uploadTime(request));
  } catch (error) {
    const refused =
      error instanceof DeadlineError
        ? timedOut(context, rule)
        : badGateway("destination_unavailable", "could not be reached, or closed the connection");
    // The cause can quote the URL, whose query may hold the upstream's own secrets.
    return giveUp(context, rule, refused, describeError(error).replace(/\?\S*/g, ""));
  } finally {
    context.upstreamMs = Date.now() - sentAt;
  }
  const { status } = answer;
  const failure = CLOUDFLARE_ERRORS[status];
  if (!failure) return answer;
  await answer.body?.cancel().catch(() => {});
  const [proxyError, problem] = failure;
  return giveUp(context, rule, badGateway(proxyError, `${problem} (status ${status})`), `status ${status}`);
}
