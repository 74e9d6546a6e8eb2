import { OpenAPIHono } from "@hono/zod-openapi";
import { mountCredentials } from "./api/credentials.ts";
import type { Api } from "./api/endpoint.ts";
import { mountForwardAuth } from "./api/forward-auth.ts";
import { mountOrganizations, mountProfiles, mountRoles } from "./api/identity.ts";
import { mountKeys } from "./api/keys.ts";
import { mountBans, mountIpRules, mountMonitoring } from "./api/security.ts";
import { mountPolicy, mountProviderConfigs } from "./api/settings.ts";
import { mountSystem } from "./api/system.ts";
import { mountVerify } from "./api/verify.ts";
import { INPUT_LIMITS } from "./base/input-limits.ts";
import { mountConsole } from "./console/mount.ts";
import { refusal } from "./errors.ts";
import { hasUpstream, proxy } from "./gateway/gateway.ts";
import { ANY_CREDENTIAL } from "./guard/access.ts";
import { checkpoint } from "./http/checkpoint.ts";
import { type Exchange, hostnameOf } from "./http/exchange.ts";
import { problemReply } from "./http/replies.ts";
import { Matcher } from "./policy/matcher.ts";
import { plainReading } from "./policy/readings.ts";
import { refusalFor } from "./state/runtime.ts";

async function notFound(exchange: Exchange): Promise<Response> {
  const stopped = exchange.decision ? undefined : await checkpoint(exchange, ANY_CREDENTIAL);
  return stopped ?? problemReply(refusal("not_found", "Nothing answers this method at this path."));
}

export const app: Api = new OpenAPIHono({ strict: false });

mountSystem(app);
mountCredentials(app);
mountConsole(app);
mountKeys(app);
mountProfiles(app);
mountRoles(app);
mountOrganizations(app);
mountIpRules(app);
mountBans(app);
mountMonitoring(app);
mountPolicy(app);
mountProviderConfigs(app);
mountVerify(app);
mountForwardAuth(app);
app.notFound((c) => notFound(c.env));
app.onError((error, c) => problemReply(refusalFor(c.env.runtime, error)));
// Hono builds its router on the first match. Here that falls in start-up, not in a request's 10 ms on the free plan.
app.router.match("GET", "/");

// By path alone, in any case: a wrong method or spelling of one of our routes must not reach the upstream.
const ownPaths = new Matcher([{ path: "/keyward/*" }, ...app.routes.map(({ path }) => ({ path }))]);

function isOurs(exchange: Exchange): boolean {
  const { adminHostname } = exchange.runtime.settings;
  // The admin host serves nothing of the upstream's, whose scripts would share the console's origin.
  if (adminHostname) return hostnameOf(exchange) === adminHostname;
  return ownPaths.firstMatch("GET", plainReading(exchange.path, ownPaths.depth)) !== undefined;
}

export function route(exchange: Exchange): Response | Promise<Response> {
  if (!isOurs(exchange)) return hasUpstream(exchange.runtime) ? proxy(exchange) : notFound(exchange);
  // Hono decodes the whole path before the decision can refuse it, and no route of ours is this long.
  return exchange.path.length > INPUT_LIMITS.ownPathLength ? notFound(exchange) : app.fetch(exchange.request, exchange);
}
