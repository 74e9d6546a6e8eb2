// Kong's configuration, as `deck gateway dump --format json` writes it. Its keys are in plain text.
import { isBuiltInScope } from "../../base/access.ts";
import { scopesField } from "../../base/fields.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../../base/time.ts";
import type { Layout, SourceRow } from "../layouts.ts";
import { refuseFile } from "../problems.ts";
import { isObject, type Row, type Table } from "../table.ts";
import { readCount, type Values } from "../values.ts";
import { rateLimitOf } from "./limits.ts";

type Entity = Record<string, unknown>;
type Warn = SourceRow["warn"];
export type HashKey = (key: string) => string;

export const PLAIN_KEYS =
  "This Kong file holds keys in plain text. Run `keyward keys import FILE`, which hashes them on your own machine.";

const CREDENTIALS = "keyauth_credentials";
/** decK fills these in from the environment, and Kong from a vault. */
const PLACEHOLDER = /^\$\{\{|^\{vault:\/\//;

export const KONG: Layout = {
  name: "kong",
  hashColumn: "key",
  scheme: "sha256",
  expected: [],
  optional: ["name", "scopes", "meta", "allowedIps", "rateLimit", "quota", "createdAt"],
  needed: [],
  converted: ["ttl"],
  warning:
    "Kong's clients send their key in the header apikey: set API_KEY_HEADER=apikey. Plugins on services, routes and consumer groups, ACL rules among them, are not carried over.",
  convert(values, { read, warn }) {
    const seconds = read("ttl", readCount);
    if (!seconds) return values;
    warn("A key's ttl is counted from now, so it ends later than in Kong by the age of the dump");
    return { ...values, expiresAt: new Date(Date.now() + Math.min(seconds * SECOND, 36_500 * DAY)).toISOString() };
  },
};

const entitiesIn = (list: unknown): Entity[] => (Array.isArray(list) ? list.filter(isObject) : []);

export function isKongFile(document: unknown): document is Entity {
  if (!isObject(document)) return false;
  return CREDENTIALS in document || entitiesIn(document.consumers).some((consumer) => CREDENTIALS in consumer);
}

/** A consumer's entities are inside it, or in a list at the top of the file where each names its consumer. */
function entitiesByConsumer(document: Entity, kind: string): (consumer: Entity) => Entity[] {
  const listed = new Map<unknown, Entity[]>();
  for (const entity of entitiesIn(document[kind])) {
    const { consumer } = entity;
    const name = isObject(consumer) ? (consumer.id ?? consumer.username) : consumer;
    if (name)
      listed
        .set(name, listed.get(name) ?? [])
        .get(name)
        ?.push(entity);
  }
  return (consumer) => [
    ...entitiesIn(consumer[kind]),
    ...[...new Set([consumer.id, consumer.username])].flatMap((name) => listed.get(name) ?? []),
  ];
}

function scopesOf(acls: Entity[], warn: Warn): string[] {
  return acls.flatMap(({ group }) => {
    const name = String(group);
    if (scopesField.safeParse([name]).success && !isBuiltInScope(name.trim())) return name;
    warn("An ACL group is left out if it is not a scope's name, or is one of Keyward's own");
    return [];
  });
}

function limitsOf(config: Entity, warn: Warn): Values {
  const given = (units: string[]): string[] => units.filter((unit) => config[unit]);
  const windows: Record<string, number> = { hour: HOUR, minute: MINUTE, second: SECOND };
  const [window, ...otherWindows] = given(Object.keys(windows));
  const [period, ...otherPeriods] = given(["month", "day"]) as ("month" | "day")[];
  warn("A consumer's rate limit is given in full to each of its keys");
  if (otherWindows.length + otherPeriods.length > 0 || config.year) {
    warn("Only the longest of second, minute and hour, and the longer of day and month, are carried over");
  }
  return {
    ...(window && rateLimitOf(warn, Number(config[window]), windows[window])),
    ...(period && { quota: { limit: Number(config[period]), period } }),
  };
}

function effectOf({ name, config: given, route, service }: Entity, warn: Warn): Record<string, unknown> {
  const config = isObject(given) ? given : {};
  if (!route && !service) {
    if (name === "rate-limiting") return limitsOf(config, warn);
    if (name === "request-termination" && !config.trigger) return { enabled: false };
    if (name === "ip-restriction") {
      if (Array.isArray(config.deny) && config.deny.length > 0)
        warn("A consumer's denied addresses are not carried over");
      return { allowedIps: config.allow };
    }
  }
  warn("A consumer's plugin is not carried over if it is for one route or service, or has no match in Keyward");
  return {};
}

export function readKongFile(document: Entity, hashKey: HashKey | undefined): Table {
  if (!hashKey) refuseFile(PLAIN_KEYS);
  const [credentialsOf, aclsOf, pluginsOf] = [CREDENTIALS, "acls", "plugins"].map((kind) =>
    entitiesByConsumer(document, kind),
  );
  const columns = ["key", "ttl", "created_at", "name", "scopes", "meta", "enabled", "allowedIps", "rateLimit", "quota"];
  const strays = new Set(entitiesIn(document[CREDENTIALS]));
  const rows: Row[] = [];
  for (const consumer of entitiesIn(document.consumers)) {
    const notes = new Set<string>();
    const warn = (note: string): void => void notes.add(note);
    const { username, custom_id, tags } = consumer;
    const shared = {
      name: username ?? custom_id,
      scopes: scopesOf(aclsOf?.(consumer) ?? [], warn),
      meta: { username, custom_id, tags },
    };
    for (const plugin of pluginsOf?.(consumer) ?? [])
      if (plugin.enabled !== false) Object.assign(shared, effectOf(plugin, warn));
    for (const credential of credentialsOf?.(consumer) ?? []) {
      const { key, ttl, created_at } = credential;
      const number = rows.length + 1;
      if (typeof key !== "string" || key === "" || PLACEHOLDER.test(key)) {
        refuseFile("has no key, or only a placeholder for one; dump the running gateway instead", number);
      }
      const record: Entity = { ...shared, key: hashKey(key), ttl, created_at };
      rows.push({ number, cells: columns.map((name) => record[name]), notes: [...notes] });
      strays.delete(credential);
    }
  }
  if (strays.size > 0) refuseFile(`Some ${CREDENTIALS} name a consumer that is not in this file.`);
  return { columns, rows, layout: KONG };
}
