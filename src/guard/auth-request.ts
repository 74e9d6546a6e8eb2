import type { Client } from "../base/client.ts";
import { isListedOrigin } from "../base/cors.ts";
import type { Settings } from "../base/settings.ts";
import type { PortalCredential } from "../domain/portal/identify.ts";
import { type FoundKey, findKeyElsewhere, findOurKey, SUBPROTOCOLS } from "./credential-places.ts";

/** Everything that might be a credential. `identify` picks one. */
export interface Credentials {
  /** From a key header. */
  key?: string;
  keyHeader?: string;
  /** Handed over as a value, to verify or at sign-in: a key of any kind, or a JWT. */
  typed?: string;
  /** May be ours or the upstream's. */
  bearer?: string;
  queryToken?: string;
  /** For a rule's `keyQuery`, whose name is known only once the rule is. */
  query?: URLSearchParams;
  /** From a header that is not Keyward's own. May be ours or the upstream's. */
  elsewhere?: FoundKey;
  /** A page on another site made a browser send this request. Known only where a URL or a subprotocol may hold a key. */
  fromOtherSite?: boolean;
  /** The same, for a page that could set headers only because CORS_ALLOWED_ORIGINS has `*`. */
  fromUnlistedOrigin?: boolean;
  session?: string;
  /** Read only by the portal's own routes, which read nothing else. */
  portal?: PortalCredential;
  /** Meets every condition of the localhost bypass. */
  localhost?: boolean;
}

/** A request as the decision sees it, whichever way it came in. */
export interface AuthRequest {
  secure: boolean;
  /** Absent when a server asks about a client without naming its address, and over a service binding. */
  client?: Client;
  overServiceBinding?: boolean;
  path?: string;
  preflight?: boolean;
  credentials: Credentials;
  /** Named by a server, in place of the route's. The key's own rate limit counts it too, unless it is a hold. */
  cost?: number;
  /** The server will settle the cost. */
  hold?: boolean;
  /** On a server's own request: its client's credentials, so that a cold isolate fetches both keys in one round trip. */
  clientCredentials?(): Credentials | Promise<Credentials>;
  /** Set when a server asks on a client's behalf. */
  reporter?: { source: string; serverId: string };
}

export function isFromOtherSite(headers: Headers, ownOrigin: string | undefined): boolean {
  const site = headers.get("sec-fetch-site");
  const origin = headers.get("origin");
  return (site !== null && site !== "same-origin" && site !== "none") || (origin !== null && origin !== ownOrigin);
}

function isFromUnlistedSite({ corsOrigins }: Settings, headers: Headers, ownOrigin: string | undefined): boolean {
  return isFromOtherSite(headers, ownOrigin) && !isListedOrigin(corsOrigins, headers.get("origin"));
}

export function isAllowedOnlyByStar(settings: Settings, headers: Headers, ownOrigin: string | undefined): boolean {
  return settings.corsOrigins.includes("*") && isFromUnlistedSite(settings, headers, ownOrigin);
}

/** Looks no further than it must, since each call on a Headers crosses into the runtime. */
export function readCredentials(
  settings: Settings,
  headers: Headers,
  queryString: string,
  ownOrigin?: string,
): Credentials {
  const fromUnlistedOrigin = isAllowedOnlyByStar(settings, headers, ownOrigin);
  for (const keyHeader of settings.keyHeaders) {
    const key = headers.get(keyHeader);
    if (!key) continue;
    // Only a JWT comes before a key header.
    const bearer = settings.jwt && bearerIn(headers.get("authorization"));
    return { key, keyHeader, bearer, fromUnlistedOrigin };
  }
  const authorization = headers.get("authorization");
  const bearer = bearerIn(authorization);
  if (bearer && findOurKey(bearer) === bearer) return { bearer, fromUnlistedOrigin };

  // A browser that was once given a Basic password adds it to other sites' requests too, as it does a cookie.
  const isAmbient = /^basic/i.test(authorization ?? "") && isFromUnlistedSite(settings, headers, ownOrigin);
  const elsewhere = findKeyElsewhere(headers, bearer || isAmbient ? null : authorization);
  const query = queryString ? new URLSearchParams(queryString) : undefined;
  const queryToken = query?.get("access_token") ?? undefined;
  const fromOtherSite = query || elsewhere?.header === SUBPROTOCOLS ? isFromOtherSite(headers, ownOrigin) : undefined;
  return { bearer, queryToken, query, elsewhere, fromOtherSite, fromUnlistedOrigin };
}

function bearerIn(authorization: string | null): string | undefined {
  return /^bearer[ \t]+(.+)$/is.exec(authorization ?? "")?.[1];
}

/** Nothing in it is plainly meant for Keyward. */
export function isKeyless({ key, typed, bearer, queryToken, elsewhere }: Credentials): boolean {
  return !key && !typed && !bearer && !queryToken && !elsewhere?.shaped;
}

export function mayHoldCredential(given: Credentials): boolean {
  return !isKeyless(given) || Boolean(given.session || given.portal || given.elsewhere || given.query);
}

/** Cheap, and true wherever a key that Keyward generated could decide. */
export function mayHoldGeneratedKey({ key, typed, bearer, elsewhere, query }: Credentials): boolean {
  return [key, typed, bearer, elsewhere?.text, ...(query?.values() ?? [])].some((text) => text?.startsWith("kw_"));
}

export function isPreflight(method: string, headers: Headers, credentials: Credentials): boolean {
  return (
    method === "OPTIONS" &&
    headers.has("origin") &&
    (headers.has("access-control-request-method") || isKeyless(credentials))
  );
}

/** Splits a request target without normalising it, as `new URL` would. */
export function splitTarget(target: string): { path: string; queryString: string } {
  const mark = target.indexOf("?");
  return mark < 0
    ? { path: target, queryString: "" }
    : { path: target.slice(0, mark), queryString: target.slice(mark) };
}
