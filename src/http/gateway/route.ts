// Which upstream a rule sends a request to, and under which path.
import { type Refusal, refusal } from "../../base/errors.ts";
import { memoize } from "../../base/memoize.ts";
import type { Settings } from "../../base/settings.ts";
import type { Upstream } from "../../base/web-urls.ts";
import type { PolicyRule } from "../../domain/policy/document.ts";
import { splitAtPrefix } from "../../domain/policy/pattern.ts";
import type { RequestContext } from "../pipeline/request-context.ts";

/** `gatewayOrigin + prefix + rest` is `upstreamOrigin + base + rest`. Neither `prefix` nor `base` ends in a slash. */
export interface Route {
  gatewayOrigin: string;
  prefix: string;
  upstreamOrigin: string;
  upstreamHost: string;
  base: string;
  rest: string;
  /** Carries the request in place of `fetch`. */
  binding?: Fetcher;
}

const partsOf = memoize((url: URL) => ({ upstreamOrigin: url.origin, base: url.pathname.replace(/\/+$/, "") }));

function upstreamOf(settings: Settings, { upstream: name }: PolicyRule): Upstream | undefined {
  return name === undefined ? settings.defaultUpstream : settings.upstreams.get(name);
}

/** A name that the settings no longer hold never falls back to another upstream, which would get the rule's secrets. */
export function missingUpstream(settings: Settings, rule: PolicyRule): Refusal | undefined {
  if (upstreamOf(settings, rule)) return undefined;
  return rule.upstream === undefined
    ? refusal("not_found", "This path's rule names no upstream, and there is no UPSTREAM_URL.")
    : refusal("misconfigured", `This path's rule names the upstream "${rule.upstream}", which UPSTREAMS lacks.`);
}

export function routeOf({ runtime, origin, path }: RequestContext, rule: PolicyRule): Route {
  const upstream = upstreamOf(runtime.settings, rule);
  if (!upstream) throw new Error("a request with no upstream was admitted");
  const { url, binding } = upstream;
  const { upstreamOrigin, base } = url ? partsOf(url) : { upstreamOrigin: origin, base: "" };
  const { prefix, rest } = splitAtPrefix(path, rule.stripPrefix);
  return {
    gatewayOrigin: origin,
    prefix,
    upstreamOrigin,
    upstreamHost: upstreamOrigin.slice(upstreamOrigin.indexOf("//") + 2),
    base,
    rest,
    binding: binding === undefined ? undefined : Reflect.get(runtime.env, binding),
  };
}
