// The URLs that settings hold.
import { isLoopbackHost, parseAddress } from "./ip.ts";

export function readWebUrl(text: string): URL | undefined {
  const url = URL.parse(text);
  return url && /^https?:$/.test(url.protocol) && !url.username && !url.password && !url.hash ? url : undefined;
}

export function readUpstreamUrl(text: string): URL | undefined {
  const url = readWebUrl(text);
  return url?.search ? undefined : url;
}

export function readJwksUrl(text: string): URL | undefined {
  const url = readWebUrl(text);
  return url && (url.protocol === "https:" || isLoopbackHost(url.hostname)) ? url : undefined;
}

/** Where requests go. With both, the binding carries the request and the URL names it. */
export interface Upstream {
  url?: URL;
  /** The name of a service binding. */
  binding?: string;
}

export const UPSTREAM_NAME = /^\w[\w.-]{0,63}$/;

/** `name=URL` or `name=BINDING`. */
export function readNamedUpstream(text: string): [name: string, upstream: Upstream] | undefined {
  const [, name = "", target = ""] = /^([^=]*)=(.*)$/.exec(text) ?? [];
  if (!UPSTREAM_NAME.test(name)) return undefined;
  if (/^[a-z_][\w-]*$/i.test(target)) return [name, { binding: target }];
  const url = readUpstreamUrl(target);
  return url && [name, { url }];
}

/** Why a deployed Worker may be unable to fetch a URL that a local run can. */
export function whyUnfetchable({ hostname }: URL): string | undefined {
  if (isLoopbackHost(hostname)) return "names this machine, which a deployed Worker cannot reach";
  if (parseAddress(hostname.replace(/^\[|\]$/g, ""))) {
    return "names a bare IP address, which a deployed Worker cannot fetch: give the server a host name";
  }
  if (hostname.endsWith(".workers.dev")) {
    return "names a Worker: if it is in this account, Cloudflare answers error 1042, so use a service binding or a Custom Domain";
  }
  return undefined;
}
