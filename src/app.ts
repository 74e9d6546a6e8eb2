import { OpenAPIHono } from "@hono/zod-openapi";
import { refusal } from "./base/errors.ts";
import { INPUT_LIMITS } from "./base/input-limits.ts";
import { Matcher } from "./domain/policy/matcher.ts";
import { plainReading } from "./domain/policy/readings.ts";
import { ANY_CREDENTIAL } from "./guard/access.ts";
import { settleDecision } from "./guard/settle.ts";
import { mountBackups } from "./http/api/backup.ts";
import { mountPlans, mountUsage } from "./http/api/billing.ts";
import { mountCredentials } from "./http/api/credentials.ts";
import { mountDiagnostics } from "./http/api/diagnostics.ts";
import type { Api } from "./http/api/endpoint.ts";
import { mountForwardAuth } from "./http/api/forward-auth.ts";
import { mountOrganizations, mountProfiles, mountRoles } from "./http/api/identity.ts";
import { mountKeys } from "./http/api/keys.ts";
import { mountPolicyVersions } from "./http/api/policy-versions.ts";
import { mountPortalSessions } from "./http/api/portal.ts";
import { mountRequests } from "./http/api/requests.ts";
import { mountBans, mountIpRules, mountMonitoring } from "./http/api/security.ts";
import { mountPolicy, mountProviderConfigs } from "./http/api/settings.ts";
import { mountSystem, SWAGGER_INDEX } from "./http/api/system.ts";
import { mountVerify } from "./http/api/verify.ts";
import { mountWebhooks } from "./http/api/webhooks.ts";
import { mountConsole } from "./http/console/mount.ts";
import { hasUpstream, proxy } from "./http/gateway/gateway.ts";
import { authorize } from "./http/pipeline/authorize.ts";
import { refuseRequest } from "./http/pipeline/replies.ts";
import { hostnameOf, type RequestContext } from "./http/pipeline/request-context.ts";
import { mountPortal } from "./http/portal/mount.ts";
import { refusalFor } from "./storage/runtime.ts";

async function notFound(context: RequestContext): Promise<Response> {
  const stopped = context.decision ? undefined : await authorize(context, ANY_CREDENTIAL);
  return stopped ?? refuseRequest(context, refusal("not_found", "Nothing answers this method at this path."));
}

function ownPatterns(): string[] {
  return ["/keyward/*", ...app.routes.map(({ path }) => path).filter((path) => path !== SWAGGER_INDEX)];
}

export const app: Api = new OpenAPIHono({ strict: false });

mountSystem(app);
mountCredentials(app);
mountConsole(app);
mountPortal(app);
mountKeys(app);
mountProfiles(app);
mountRoles(app);
mountOrganizations(app);
mountPlans(app);
mountUsage(app);
mountIpRules(app);
mountBans(app);
mountMonitoring(app);
mountPolicy(app);
mountPolicyVersions(app);
mountProviderConfigs(app);
mountPortalSessions(app);
mountWebhooks(app);
mountRequests(app);
mountBackups(app);
mountDiagnostics(app, ownPatterns);
mountVerify(app);
mountForwardAuth(app);
app.notFound((c) => notFound(c.env));
app.onError((error, c) => refuseRequest(c.env, refusalFor(c.env.runtime, error)));
// Hono builds its router on the first match. Here that falls in start-up, not in a request's 10 ms on the free plan.
app.router.match("GET", "/");

// By path alone, in any case: a wrong method or spelling of one of our routes must not reach the upstream.
const ownPaths = new Matcher(ownPatterns().map((path) => ({ path })));

function isOurs(context: RequestContext): boolean {
  const { adminHostname, development } = context.runtime.settings;
  // The admin host serves nothing of the upstream's, whose scripts would share the console's origin.
  if (adminHostname) return hostnameOf(context) === adminHostname;
  if (development && context.path === SWAGGER_INDEX) return true;
  return ownPaths.firstMatch("GET", plainReading(context.path, ownPaths.depth)) !== undefined;
}

/** A call that Keyward refuses after charging it, say for a bad body, is free. */
async function answerItself(context: RequestContext, answer: Response | Promise<Response>): Promise<Response> {
  const response = await answer;
  if (response.status >= 400 && context.decision?.principal) await settleDecision(context.decision, "failed");
  return response;
}

export function route(context: RequestContext): Promise<Response> {
  if (!isOurs(context)) return hasUpstream(context.runtime) ? proxy(context) : answerItself(context, notFound(context));
  // Hono decodes the whole path before the decision can refuse it, and no route of ours is this long.
  const isTooLong = context.path.length > INPUT_LIMITS.ownPathLength;
  return answerItself(context, isTooLong ? notFound(context) : app.fetch(context.request, context));
}
