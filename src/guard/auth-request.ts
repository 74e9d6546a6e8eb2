import type { Client } from "../base/client.ts";
import type { Settings } from "../base/settings.ts";

/** Everything that might be a credential. `identify` picks one. */
export interface Credentials {
  /** From a key header. */
  key?: string;
  /** Handed over as a value, to verify or at sign-in: a key of any kind, or a JWT. */
  typed?: string;
  /** May be ours or the upstream's. */
  bearer?: string;
  queryToken?: string;
  /** A page on another site made a browser send this request. */
  fromOtherSite?: boolean;
  session?: string;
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
  /** Units of the key's own limit and quota. */
  cost: number;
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

export function readCredentials(
  settings: Settings,
  headers: Headers,
  queryString: string,
  ownOrigin?: string,
): Credentials {
  let key: string | undefined;
  for (const name of settings.keyHeaders) key ||= headers.get(name) ?? undefined;
  const bearer = /^bearer[ \t]+(.+)$/is.exec(headers.get("authorization") ?? "")?.[1];
  const queryToken = queryString ? (new URLSearchParams(queryString).get("access_token") ?? undefined) : undefined;
  return { key, bearer, queryToken, fromOtherSite: queryToken ? isFromOtherSite(headers, ownOrigin) : undefined };
}

export function isKeyless({ key, typed, bearer, queryToken }: Credentials): boolean {
  return !key && !typed && !bearer && !queryToken;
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
