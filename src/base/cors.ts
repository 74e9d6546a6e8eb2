// CORS_ALLOWED_ORIGINS: exact origins, the subdomains of one, or any origin.
import { readWebUrl } from "./web-urls.ts";

/** A star stands for the subdomains of a name of two labels or more, or of localhost. */
const HOSTNAME = /^([^*]+|\*(\.[^*.]+){2,}|\*\.localhost)$/;
const LABELS = /^[a-z\d_-]+(\.[a-z\d_-]+)*$/;

export function readOriginPattern(text: string): string | undefined {
  if (text === "*") return text;
  const url = readWebUrl(text);
  return url?.pathname === "/" && !url.search && HOSTNAME.test(url.hostname) ? url.origin : undefined;
}

function matches(pattern: string, origin: string): boolean {
  const [scheme = "", domain] = pattern.split("*");
  if (!domain) return pattern !== "*" && pattern === origin;
  return (
    origin.startsWith(scheme) && origin.endsWith(domain) && LABELS.test(origin.slice(scheme.length, -domain.length))
  );
}

/** Whether the operator named this origin or its domain. A lone `*` names nobody, so it earns no trust. */
export function isListedOrigin(patterns: readonly string[], origin: string | null): boolean {
  return origin !== null && patterns.some((pattern) => matches(pattern, origin));
}
