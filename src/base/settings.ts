import { z } from "zod";
import type { RateLimit } from "./access.ts";
import { readOriginPattern } from "./cors.ts";
import { fail } from "./errors.ts";
import { INPUT_LIMITS, SHORTEST_SALT } from "./input-limits.ts";
import { parseRange } from "./ip.ts";
import { LOG_LEVELS, log } from "./log.ts";
import { DAY, MINUTE, SECOND } from "./time.ts";
import { readJwksUrl, readNamedUpstream, readUpstreamUrl, type Upstream, whyUnfetchable } from "./web-urls.ts";

// Every message here describes what is expected and never repeats the value, which may be a secret.
function setting<Value>(read: (text: string) => Value | undefined, expected: string) {
  return z.string({ error: "is required" }).transform((text, context) => {
    const value = read(text);
    if (value !== undefined) return value;
    context.addIssue({ code: "custom", message: `must be ${expected}` });
    return z.NEVER;
  });
}

function choice<const Choice extends string>(choices: readonly Choice[]) {
  return setting((text) => choices.find((name) => name === text.toLowerCase()), `one of ${choices.join(", ")}`);
}

function matching(pattern: RegExp) {
  return (text: string): string | undefined => (pattern.test(text) ? text.toLowerCase() : undefined);
}

function amount(min: number, max: number, kind: "whole number" | "number" = "whole number") {
  const pattern = kind === "number" ? /^\d*\.?\d+$/ : /^\d+$/;
  return setting(
    (text) => (pattern.test(text) && Number(text) >= min && Number(text) <= max ? Number(text) : undefined),
    `a ${kind} from ${min} to ${max}`,
  );
}

function list<Item>(read: (text: string) => Item | undefined, expected: string) {
  return z.string().transform((text, context) =>
    text
      .split(/[\s,]+/)
      .filter((entry) => entry !== "")
      .flatMap((entry, index) => {
        const item = read(entry);
        if (item === undefined) context.addIssue({ code: "custom", message: `entry ${index + 1} must be ${expected}` });
        return item === undefined ? [] : [item];
      }),
  );
}

const PLACEHOLDER = /^(<.*>$|(change|replace)[-_ ]?(me|this)|your[-_ ].*here$)/i;

function secret(minLength: number) {
  const fits = (text: string): boolean => text.length >= minLength && text.length <= INPUT_LIMITS.credentialLength;
  return setting(
    (text) => (fits(text) && !PLACEHOLDER.test(text) ? text : undefined),
    `a secret of ${minLength} to ${INPUT_LIMITS.credentialLength} characters, not a placeholder`,
  );
}

export const DEFAULT_HSTS_MAX_AGE = 31_536_000;

const flag = choice(["true", "false"]).transform((text) => text === "true");
const ranges = list(parseRange, "an IP address or CIDR range").default([]);
const headerName = matching(/^(?!(authorization|cookie|host)$)[\w-]+$/i);
const requestLimit = amount(1, Number.MAX_SAFE_INTEGER);

const namedUpstreams = z
  .string()
  .transform((text) => text.replace(/(?<!\s)\s*=\s*/g, "="))
  .pipe(list(readNamedUpstream, "name=URL or name=BINDING, where a URL is http or https with no credentials or query"))
  .refine((entries) => new Map(entries).size === entries.length, "must not use a name twice");

const variables = z.object({
  ENVIRONMENT: choice(["production", "development"]).default("production"),
  ENCRYPTION_SALT: secret(SHORTEST_SALT),
  ADMIN_API_KEY_SHA256: setting(matching(/^[0-9a-f]{64}$/i), "64 hexadecimal digits").optional(),
  MASTER_KEY: secret(32).optional(),
  SECRETS_KEY: secret(16).optional(),
  SECRETS_KEY_PREVIOUS: secret(16).optional(),
  API_KEY_HEADER: setting(headerName, "a header name other than Authorization").prefault("X-API-Key"),
  API_KEY_ALT_HEADERS: list(headerName, "a header name other than Authorization").prefault("X-Master-Key"),
  LOCALHOST_BYPASS: flag.default(true),
  UPSTREAM_URL: setting(readUpstreamUrl, "an http or https URL with no credentials or query").optional(),
  UPSTREAMS: namedUpstreams.default([]),
  UPSTREAM_TIMEOUT_SECONDS: amount(0.1, 3600, "number").default(30),
  ADMIN_HOSTNAME: setting(matching(/^[a-z\d-]+(\.[a-z\d-]+)*$/i), "a host name with no scheme or port").optional(),
  CONSOLE_SHARED_ORIGIN: flag.default(false),
  IP_FILTERING_ENABLED: flag.default(true),
  IP_FILTER_MODE: choice(["permissive", "restrictive"]).default("permissive"),
  IP_FILTER_ALLOW_PRIVATE: flag.default(true),
  IP_FILTER_WHITELIST: ranges,
  IP_FILTER_BLACKLIST: ranges,
  RATE_LIMITING_ENABLED: flag.default(true),
  RATE_LIMIT_WINDOW_SECONDS: amount(1, (31 * DAY) / SECOND).default(60),
  RATE_LIMIT_MAX_REQUESTS: requestLimit.default(60),
  RATE_LIMIT_KEY_GENERATION: requestLimit.default(5),
  RATE_LIMIT_STREAMING: requestLimit.default(100),
  RATE_LIMIT_EXCLUDED_PATHS: list(matching(/^\/[^*?#]*$/), "a path that starts with / and has no *").prefault(
    "/health,/system/status,/swagger",
  ),
  IP_BANNING_ENABLED: flag.default(true),
  MAX_FAILED_AUTH_ATTEMPTS: amount(1, 1_000_000_000).default(5),
  AUTH_BAN_DURATION_MINUTES: amount(0.001, (3650 * DAY) / MINUTE, "number").default(30),
  BAN_EXEMPT: ranges,
  SECURITY_HEADERS_X_CONTENT_TYPE_OPTIONS_ENABLED: flag.default(true),
  SECURITY_HEADERS_X_XSS_PROTECTION_ENABLED: flag.default(true),
  SECURITY_HEADERS_HSTS_ENABLED: flag.default(true),
  SECURITY_HEADERS_HSTS_MAX_AGE: amount(0, 2 ** 31 - 1).default(DEFAULT_HSTS_MAX_AGE),
  CORS_ALLOWED_ORIGINS: list(
    readOriginPattern,
    "an origin such as https://app.example.com or https://*.example.com, or *",
  ).optional(),
  JWT_SECRET: secret(32).optional(),
  JWT_JWKS_URL: setting(readJwksUrl, "an https URL").optional(),
  JWT_ISSUER: z.string().optional(),
  JWT_AUDIENCE: z.string().optional(),
  CACHE_LEASE_MS: amount(0, MINUTE).default(1000),
  REPLICA_LEASE_SECONDS: amount(0, DAY / SECOND).default(900),
  STORAGE_TIMEOUT_MS: amount(50, MINUTE).default(5000),
  SERVICE_NAME: setting((text) => (/^[ -~]{1,64}$/.test(text) ? text : undefined), "up to 64 ASCII characters").default(
    "keyward",
  ),
  LOG_LEVEL: choice(LOG_LEVELS).default("info"),
  EVENT_RETENTION_DAYS: amount(1, 36_500).default(90),
  DAILY_WRITE_BUDGET: amount(0, Number.MAX_SAFE_INTEGER).optional(),
  REQUEST_LOG: choice(["failures", "all", "off"]).default("failures"),
  REQUEST_LOG_DAYS: amount(1, 365).default(7),
  PORTAL_NAME: setting((text) => (text.length <= 100 ? text : undefined), "up to 100 characters").optional(),
  PORTAL_COLOR: setting(matching(/^#([\da-f]{3}){1,2}$/i), "a hexadecimal color such as #3b54d6").optional(),
});

type Variables = z.output<typeof variables>;

export const SETTING_NAMES = Object.keys(variables.shape);

/** The names under which a setting is read. The first that has a value wins. */
function spellingsOf(name: string): string[] {
  const spellings = [name, `CONDUIT_ADMIN_${name}`, `CONDUIT_${name}`];
  return name === "MASTER_KEY" ? [...spellings, "CONDUIT_API_TO_API_BACKEND_AUTH_KEY"] : spellings;
}

/** Every name that is read, aliases included. */
export const RECOGNISED_SETTING_NAMES = SETTING_NAMES.flatMap(spellingsOf);

export interface JwtSettings {
  /** A shared secret, or the address of a JWKS. */
  keySource: string | URL;
  issuer: string;
  audience: string;
}

function misconfigured(problem: string): never {
  return fail("misconfigured", `Check the settings: ${problem}.`);
}

function jwtSettings({ JWT_SECRET, JWT_JWKS_URL, JWT_ISSUER, JWT_AUDIENCE }: Variables): JwtSettings | undefined {
  const keySource = JWT_SECRET ?? JWT_JWKS_URL;
  if (!keySource && !JWT_ISSUER && !JWT_AUDIENCE) return undefined;
  if (JWT_SECRET && JWT_JWKS_URL) misconfigured("set JWT_SECRET or JWT_JWKS_URL, not both");
  return {
    keySource: keySource ?? misconfigured("JWT_ISSUER and JWT_AUDIENCE need JWT_SECRET or JWT_JWKS_URL"),
    issuer: JWT_ISSUER ?? misconfigured("JWT_ISSUER is required to accept JWTs"),
    audience: JWT_AUDIENCE ?? misconfigured("JWT_AUDIENCE is required to accept JWTs"),
  };
}

function defaultUpstream(url: URL | undefined, isBound: boolean): Upstream | undefined {
  return isBound ? { url, binding: "UPSTREAM" } : url && { url };
}

function arrange(given: Variables, env: object) {
  const development = given.ENVIRONMENT === "development";
  const perWindow = (limit: number): RateLimit => ({ limit, windowSeconds: given.RATE_LIMIT_WINDOW_SECONDS });
  return {
    development,
    salt: given.ENCRYPTION_SALT,
    bootstrap: { digest: given.ADMIN_API_KEY_SHA256, key: given.MASTER_KEY },
    secretsKey: given.SECRETS_KEY,
    previousSecretsKey: given.SECRETS_KEY_PREVIOUS,
    keyHeaders: [given.API_KEY_HEADER, ...given.API_KEY_ALT_HEADERS],
    localhostBypass: development && given.LOCALHOST_BYPASS,
    /** Serves the rules that name no upstream. */
    defaultUpstream: defaultUpstream(given.UPSTREAM_URL, Boolean(Reflect.get(env, "UPSTREAM"))),
    upstreams: new Map(given.UPSTREAMS) as ReadonlyMap<string, Upstream>,
    upstreamTimeoutMs: given.UPSTREAM_TIMEOUT_SECONDS * SECOND,
    adminHostname: given.ADMIN_HOSTNAME,
    consoleSharedOrigin: given.CONSOLE_SHARED_ORIGIN,
    ipFilter: {
      enabled: given.IP_FILTERING_ENABLED,
      mode: given.IP_FILTER_MODE,
      allowPrivate: given.IP_FILTER_ALLOW_PRIVATE,
      allow: given.IP_FILTER_WHITELIST,
      deny: given.IP_FILTER_BLACKLIST,
    },
    rateLimiting: given.RATE_LIMITING_ENABLED,
    limits: {
      general: perWindow(given.RATE_LIMIT_MAX_REQUESTS),
      key_generation: perWindow(given.RATE_LIMIT_KEY_GENERATION),
      streaming: perWindow(given.RATE_LIMIT_STREAMING),
    },
    unlimitedPaths: given.RATE_LIMIT_EXCLUDED_PATHS.map((path) => path.replace(/\/+$/, "")),
    bans: {
      enabled: given.IP_BANNING_ENABLED,
      threshold: given.MAX_FAILED_AUTH_ATTEMPTS,
      durationMs: Math.round(given.AUTH_BAN_DURATION_MINUTES * MINUTE),
      exempt: given.BAN_EXEMPT,
    },
    securityHeaders: {
      noSniff: given.SECURITY_HEADERS_X_CONTENT_TYPE_OPTIONS_ENABLED,
      xssProtection: given.SECURITY_HEADERS_X_XSS_PROTECTION_ENABLED,
      hstsMaxAge: given.SECURITY_HEADERS_HSTS_ENABLED ? given.SECURITY_HEADERS_HSTS_MAX_AGE : undefined,
    },
    corsOrigins: given.CORS_ALLOWED_ORIGINS ?? (development ? ["http://localhost:5173"] : []),
    jwt: jwtSettings(given),
    leaseMs: given.CACHE_LEASE_MS,
    replicaLeaseMs: given.CACHE_LEASE_MS === 0 ? 0 : given.REPLICA_LEASE_SECONDS * SECOND,
    storageTimeoutMs: given.STORAGE_TIMEOUT_MS,
    serviceName: given.SERVICE_NAME,
    logLevel: given.LOG_LEVEL,
    retentionDays: given.EVENT_RETENTION_DAYS,
    dailyWriteBudget: given.DAILY_WRITE_BUDGET,
    requestLog: { mode: given.REQUEST_LOG, days: given.REQUEST_LOG_DAYS },
    portal: { name: given.PORTAL_NAME, color: given.PORTAL_COLOR },
  };
}

export type Settings = ReturnType<typeof arrange>;

const REQUIRED_BINDINGS = ["KEYWARD_DB", "KEYWARD_KV", "KEYWARD_LIMITER", "KEYWARD_FEED"];

/** wrangler.toml may give a number, a boolean or an array where the dashboard gives text. */
function asText(value: unknown): string | undefined {
  return String(value ?? "").trim() || undefined;
}

function bindingProblems(env: object, upstreams: Variables["UPSTREAMS"]): string[] {
  const isService = (name: string): boolean =>
    !REQUIRED_BINDINGS.includes(name) && typeof Reflect.get(env, name)?.fetch === "function";
  return [
    ...REQUIRED_BINDINGS.filter((name) => !Reflect.get(env, name)).map((name) => `the ${name} binding is missing`),
    ...(Reflect.get(env, "UPSTREAM") && !isService("UPSTREAM") ? ["UPSTREAM must be a service binding"] : []),
    ...upstreams.flatMap(([, { binding }], index) =>
      binding && !isService(binding) ? `UPSTREAMS entry ${index + 1} names no service binding of this Worker` : [],
    ),
  ];
}

/** Validates the environment, or throws `misconfigured` naming each setting at fault. */
export function readSettings(env: object): Settings {
  const spellingInUse = (name: string): string =>
    spellingsOf(name).find((spelling) => asText(Reflect.get(env, spelling))) ?? name;
  const given = Object.fromEntries(SETTING_NAMES.map((name) => [name, asText(Reflect.get(env, spellingInUse(name)))]));
  const result = variables.safeParse(given);
  const problems =
    result.error?.issues.map(({ path, message }) => `${spellingInUse(String(path[0]))} ${message}`) ?? [];
  if (!given.ADMIN_API_KEY_SHA256 && !given.MASTER_KEY) problems.push("ADMIN_API_KEY_SHA256 or MASTER_KEY is required");
  problems.push(...bindingProblems(env, result.data?.UPSTREAMS ?? []));
  if (!result.success || problems.length > 0) misconfigured(problems.join("; "));
  const settings = arrange(result.data, env);
  for (const problem of settings.development ? [] : localOnlySettings(settings)) {
    log(settings, "warn", "setting_works_only_locally", { problem });
  }
  return settings;
}

/** The settings that are accepted and work in a local run, but that Cloudflare may not honour. One sentence for each. */
export function localOnlySettings({ defaultUpstream, upstreams, jwt }: Settings): string[] {
  const fetched: [setting: string, target: Upstream | undefined][] = [
    ["UPSTREAM_URL", defaultUpstream],
    ...[...upstreams].map(([name, upstream]): [string, Upstream] => [`"${name}" in UPSTREAMS`, upstream]),
    ["JWT_JWKS_URL", jwt?.keySource instanceof URL ? { url: jwt.keySource } : undefined],
  ];
  return fetched.flatMap(([setting, target]) => {
    const reason = target?.url && !target.binding && whyUnfetchable(target.url);
    return reason ? `${setting} ${reason}.` : [];
  });
}
