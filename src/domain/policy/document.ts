import { z } from "zod";
import { BUILT_IN_LIMITS, METERS } from "../../base/access.ts";
import {
  CONFIG_NAME,
  listField,
  planIdField,
  QUERY_NAME,
  quoted,
  rateLimitField,
  roleField,
  scopesField,
  storableText,
  textField,
  unitsField,
} from "../../base/fields.ts";
import { INPUT_LIMITS } from "../../base/input-limits.ts";
import { UPSTREAM_NAME } from "../../base/web-urls.ts";
import { patternProblem, startsPattern } from "./pattern.ts";

// A closed list, since a misspelt method would silently take a rule out of force.
const METHODS = [
  ...["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "QUERY", "TRACE", "PURGE", "SEARCH", "REPORT"],
  ...["PROPFIND", "PROPPATCH", "MKCOL", "MKCALENDAR", "COPY", "MOVE", "LOCK", "UNLOCK", "LINK", "UNLINK"],
] as const;

const method = z.preprocess(
  (value) => (typeof value === "string" ? value.trim().toUpperCase() : value),
  z.enum(METHODS),
);

const pattern = storableText
  .trim()
  .max(1024, { abort: true })
  .superRefine((path, context) => {
    const message = patternProblem(path);
    if (message) context.addIssue({ code: "custom", message });
  });

const RESERVED_HEADER =
  /^(host|connection|upgrade|content-length|transfer-encoding|x-forwarded-for|x-keyward-(key-id|role|scopes|owner|organization))$/i;

const inject = z.record(z.string(), z.string()).superRefine((headers, context) => {
  for (const [name, reference] of Object.entries(headers)) {
    const parts = reference.split("/");
    const complain = (message: string) => context.addIssue({ code: "custom", path: [name], message });
    if (!/^[\w-]{1,128}$/.test(name) || RESERVED_HEADER.test(name)) complain("is not a header that a rule may set");
    else if (parts.length !== 2 || !parts.every((part) => CONFIG_NAME.test(part))) complain('must be "provider/name"');
  }
});

const rule = z
  .strictObject({
    path: pattern,
    description: textField(0, 500).optional(),
    methods: listField(z.array(method).min(1), 100).optional(),
    public: z.boolean().optional(),
    role: roleField.optional(),
    scopes: scopesField.optional(),
    stream: z.boolean().optional(),
    keyQuery: z.string().regex(QUERY_NAME, "must be the name of a query value, such as api_key").optional(),
    rateLimit: z.string().optional(),
    pathFields: listField(z.array(textField(1, 128)), 100).optional(),
    inject: inject.optional(),
    upstream: z.string().regex(UPSTREAM_NAME, "must be a name from the UPSTREAMS setting").optional(),
    stripPrefix: textField(1, 1024).optional(),
    timeoutSeconds: z.number().min(0.1).max(3600).optional(),
    plans: listField(z.array(planIdField).min(1), 100).optional(),
    cost: unitsField.optional(),
    meter: z.enum(METERS).optional(),
  })
  .refine(({ stripPrefix, path }) => stripPrefix === undefined || startsPattern(stripPrefix, path), {
    path: ["stripPrefix"],
    message: "must be the first whole segments of the rule's path, such as /llm for /llm/*",
  })
  .refine((given) => !(given.public && (given.role || given.scopes?.length)), {
    path: ["public"],
    message: "a public rule cannot also ask for a role or scopes",
  })
  .refine((given) => !(given.public && (given.plans || given.cost || given.meter)), {
    path: ["public"],
    message: "a public rule knows no caller, so it cannot have plans, a cost or a meter",
  });

export type PolicyRule = z.output<typeof rule>;

export const policyDocument = z
  .strictObject({
    limits: z.record(z.string().regex(CONFIG_NAME), rateLimitField).optional(),
    rules: listField(z.array(rule), INPUT_LIMITS.policyRules, `at most ${INPUT_LIMITS.policyRules} rules`),
  })
  .superRefine(({ limits, rules }, context) => {
    const known = new Set([...BUILT_IN_LIMITS, ...Object.keys(limits ?? {})]);
    for (const [index, { rateLimit }] of rules.entries()) {
      if (rateLimit === undefined || known.has(rateLimit)) continue;
      const message = `${quoted(rateLimit)} is neither in "limits" nor one of ${BUILT_IN_LIMITS.join(", ")}`;
      context.addIssue({ code: "custom", path: ["rules", index, "rateLimit"], message });
    }
  })
  .meta({ id: "Policy" });

export type Policy = z.output<typeof policyDocument>;

export const DEFAULT_POLICY: Policy = {
  rules: [
    { path: "/admin/*", role: "Administrator" },
    { path: "/*", methods: ["GET"], role: "Consumer" },
    { path: "/*", role: "Curator" },
  ],
};

/** A policy, and the version of its path syntax. */
export interface VersionedPolicy {
  policy: Policy;
  /** Saved by 0.1.0, which took `:name.png` for any segment. */
  loosePatterns?: boolean;
}

/** Starts the ETag of every policy saved since 0.1.0. An older isolate that saves one replaces the ETag, and this with it. */
export const SYNTAX_MARK = "2-";

export function versioned(stored: { document: string; etag: string } | null | undefined): VersionedPolicy {
  if (!stored) return { policy: DEFAULT_POLICY };
  return { policy: JSON.parse(stored.document), loosePatterns: !stored.etag.startsWith(SYNTAX_MARK) };
}

export function injectedReferences({ rules }: Policy): string[] {
  return [...new Set(rules.flatMap(({ inject = {} }) => Object.values(inject)))];
}
