import { and, eq, isNull, type SQL, sql } from "drizzle-orm";
import { fail } from "../../base/errors.ts";
import type { Caller } from "../../base/principal.ts";
import { BOOTSTRAP_KEY_ID } from "../../base/principal.ts";
import { CachedFacts } from "../../storage/cache/cached-facts.ts";
import { anyRow } from "../../storage/db/checks.ts";
import { type Change, commit } from "../../storage/db/commit.ts";
import { apiKeys } from "../../storage/db/schema.ts";
import type { Runtime } from "../../storage/runtime.ts";
import { keyIdOf, keyIdWithin } from "./authenticate.ts";
import { getKey, managedBy, requireKeyRow } from "./list.ts";
import type { KeyRecord } from "./record.ts";

function revoke(
  runtime: Runtime,
  caller: Caller,
  which: SQL | undefined,
  change: Pick<Change, "audit" | "only" | "bulk">,
) {
  return commit(runtime, caller, {
    writes: [runtime.db.update(apiKeys).set({ revokedAt: Date.now() }).where(which)],
    invalidates: "credentials",
    ...change,
  });
}

function unrevoked({ principal }: Caller): SQL | undefined {
  return and(isNull(apiKeys.revokedAt), managedBy(principal));
}

export async function revokeKey(runtime: Runtime, caller: Caller, id: string): Promise<void> {
  const { name } = await requireKeyRow(runtime, caller, id);
  const which = and(eq(apiKeys.id, id), unrevoked(caller));
  const audit = { action: "key.revoke", target: id, details: { name }, when: anyRow(apiKeys, which) };
  await revoke(runtime, caller, which, { audit, only: [`key:${id}`] });
}

export async function revokeKeyByValue(runtime: Runtime, caller: Caller, text: string): Promise<KeyRecord> {
  const { organizationId } = caller.principal;
  const found =
    organizationId === null ? keyIdOf(new CachedFacts(runtime), text) : keyIdWithin(runtime, organizationId, text);
  const id = (await found) ?? fail("not_found", "No key has this value.");
  if (id === BOOTSTRAP_KEY_ID) fail("conflict", "No call can revoke a bootstrap key. Changing its setting retires it.");
  await revokeKey(runtime, caller, id);
  return getKey(runtime, caller, id);
}

/** Every key that the caller manages, its own included. Gives their number. */
export async function revokeAllKeys(runtime: Runtime, caller: Caller): Promise<number> {
  const which = unrevoked(caller);
  const details = sql`json_object('revoked', (select count(*) from ${apiKeys} where ${which}))`;
  const { organizationId } = caller.principal;
  const audit = { action: "key.revoke_all", target: organizationId, details };
  const only: Change["only"] = organizationId === null ? undefined : [`organization:${organizationId}`];
  return Number((await revoke(runtime, caller, which, { audit, only, bulk: true }))?.details.revoked);
}
