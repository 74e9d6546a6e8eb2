// Headers hold URLs as their sender sees them. These functions restate them for the other side of the gateway.
import { invalidField, RefusalError } from "../../base/errors.ts";
import { plainReading, readingsOf } from "../../domain/policy/readings.ts";
import type { Route } from "./route.ts";

// Split as text, since a URL parser would re-encode templates such as {?page}.
const REFERENCE = /^(?:((?:http|ws)s?:)?\/\/([^/\\?#]*))?(\/[^?#]*)?([?#].*)?$/is;
const EMBEDDED_URL = /(?:http|ws)s?:\/\/[^\s<>"',;]+/gi;
const BRACKETED = /<([^<>]*)>/g;
/** Their whole value is one URL, which may start at the root. */
const HOLDS_ONE_URL = /(location|-ur[il]|-redirect|sourcemap)$/;

interface Reference {
  scheme: string;
  /** Absent when it starts at the root. */
  host?: string;
  path: string;
  tail: string;
}

/** Undefined for a relative reference, which means the same on both sides. */
function readReference(text: string): Reference | undefined {
  const [, scheme = "", authority, path = "", tail = ""] = REFERENCE.exec(text) ?? [];
  if (authority === undefined && !path) return undefined;
  const host = authority
    ?.slice(authority.lastIndexOf("@") + 1)
    .toLowerCase()
    .replace(/:(80|443)$/, "");
  return { scheme, host, path, tail };
}

const hostOf = (origin: string): string | undefined => readReference(origin)?.host;

function isUnder(path: string, front: string): boolean {
  return path.startsWith(front) && (path[front.length] ?? "/") === "/";
}

/** A path that starts with two slashes would name a host, so it is given one. */
function write({ scheme, host, tail }: Reference, origin: string, path: string): string {
  const rooted = host === undefined && !/^\/[/\\\s]/.test(path);
  return (rooted ? "" : /^ws/i.test(scheme) ? origin.replace("http", "ws") : origin) + (path || "/") + tail;
}

function toGateway(text: string, { upstreamOrigin, base, gatewayOrigin, prefix }: Route): string {
  const reference = readReference(text);
  if (!reference) return text;
  const { host, path } = reference;
  if (host === hostOf(gatewayOrigin)) {
    // An upstream that follows X-Forwarded-Host knows the public host, but seldom the public path.
    if (!isUnder(path, base) || (prefix && isUnder(path, prefix))) return text;
  } else if (host !== undefined && host !== hostOf(upstreamOrigin)) return text;
  return write(reference, gatewayOrigin, isUnder(path, base) ? prefix + path.slice(base.length) : path);
}

function embeddedToGateway(url: string, route: Route): string {
  // An origin alone, as in Content-Security-Policy, gains no path.
  return url === route.upstreamOrigin ? route.gatewayOrigin : toGateway(url, route);
}

/** The value of one of the upstream's headers, as the client should see it. */
export function replyHeader(name: string, value: string, route: Route): string {
  const { upstreamHost, base, gatewayOrigin } = route;
  if (name === "link") return value.replace(BRACKETED, (_, url) => `<${toGateway(url, route)}>`);
  if (name === "refresh") return value.replace(/(?<=url=["']?)[^"']+/i, (url) => toGateway(url, route));
  if (HOLDS_ONE_URL.test(name) || (base && value.startsWith(base))) return toGateway(value, route);
  if (!value.includes(upstreamHost)) return value;
  if (value === upstreamHost) return hostOf(gatewayOrigin) ?? value;
  return value.replace(EMBEDDED_URL, (url) => embeddedToGateway(url, route));
}

function isWithinDomain(origin: string, domain: string): boolean {
  return `.${hostOf(origin)?.replace(/:\d+$/, "")}`.endsWith(`.${domain.replace(/^\./, "").toLowerCase()}`);
}

/** A browser refuses a cookie for the upstream's domain, and never sends one for its base path. */
export function replyCookie(cookie: string, { upstreamOrigin, base, gatewayOrigin, prefix }: Route): string {
  return cookie.replace(/;\s*(domain|path)=([^;]*)/gi, (attribute, name: string, given: string) => {
    const value = given.trim();
    if (name.toLowerCase() === "domain") {
      return isWithinDomain(upstreamOrigin, value) && !isWithinDomain(gatewayOrigin, value) ? "" : attribute;
    }
    // A __Host- cookie is valid only with Path=/.
    if (!value || !isUnder(value, base) || (value === "/" && /^__host-/i.test(cookie))) return attribute;
    const rest = value.slice(base.length);
    // The prefix is as the client spelt it, and must not add an attribute.
    return `; ${name}=${prefix.replaceAll(";", "%3B") + (prefix && rest === "/" ? "" : rest) || "/"}`;
  });
}

/** The translation gives undefined for a URL of the gateway's that this route does not cover. */
function upstreamTranslator({
  upstreamOrigin,
  base,
  gatewayOrigin,
  prefix,
}: Route): (text: string) => string | undefined {
  const gatewayHost = hostOf(gatewayOrigin);
  const wanted = plainReading(prefix);
  return (text) => {
    const reference = readReference(text);
    if (!reference || (reference.host !== undefined && reference.host !== gatewayHost)) return text;
    const path = reference.path || "/";
    const front = path.split("/", wanted.length + 1).join("/");
    const given = plainReading(front);
    if (!wanted.every((segment, index) => segment === given[index])) return undefined;
    return write(reference, upstreamOrigin, base + path.slice(front.length));
  };
}

/** Dot segments, however they are spelt, could lead out of the prefix or the base path. */
function mayEscape(text: string, { base, prefix }: Route): boolean {
  return Boolean(base || prefix) && "problem" in readingsOf(readReference(text)?.path || `/${text}`, 0);
}

/** Translates the request headers that name another resource of the upstream's, as WebDAV's MOVE does. */
export function translateRequestHeaders(headers: Record<string, string>, route: Route): void {
  const { destination, if: condition } = headers;
  if (!destination && !condition) return;
  const toUpstream = upstreamTranslator(route);
  if (destination) {
    const translated = toUpstream(destination);
    if (translated === undefined || mayEscape(destination, route)) {
      throw new RefusalError(invalidField("Destination", "must be a plain path under the same prefix as the request"));
    }
    headers.destination = translated;
  }
  if (condition) headers.if = condition.replace(BRACKETED, (_, url) => `<${toUpstream(url) ?? url}>`);
}
