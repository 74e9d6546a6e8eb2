// V8 compiles a function on its first call. Made at start-up, those calls do not fall in a request's 10 ms on the free plan.
import { clientAt } from "./base/client.ts";
import { parseKey } from "./base/key-format.ts";
import { readSettings } from "./base/settings.ts";
import { passesFilter } from "./domain/network/filter.ts";
import { accessByPolicy } from "./guard/access.ts";
import { databaseOf } from "./storage/db/client.ts";
import type { Rules } from "./storage/facts.ts";

const PLACEHOLDER = "0".repeat(64);
const SAMPLE_ENV = {
  ADMIN_API_KEY_SHA256: PLACEHOLDER,
  ENCRYPTION_SALT: PLACEHOLDER,
  UPSTREAM_URL: "https://api.example.com",
  KEYWARD_DB: {},
  KEYWARD_KV: {},
  KEYWARD_LIMITER: {},
  KEYWARD_FEED: {},
};
const SAMPLE_RULES: Rules = { version: "", ipRules: [], policy: null, catalogue: [], providerConfigs: [] };

/** Runs the parts of a check that need no request and no storage, on samples, and throws the results away. */
export function warmUp(): void {
  const settings = readSettings(SAMPLE_ENV);
  databaseOf(SAMPLE_ENV.KEYWARD_DB as D1Database);
  for (const address of ["192.0.2.1", "2001:db8::1"]) passesFilter(settings, SAMPLE_RULES, clientAt(address)?.address);
  accessByPolicy(SAMPLE_RULES, { method: "GET", path: "/books/1", upgrade: false });
  parseKey(`kw_${PLACEHOLDER.slice(0, 12)}_${PLACEHOLDER.slice(0, 49)}`);
}
