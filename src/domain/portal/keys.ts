// What a customer can do with their keys. The work is the admin API's; this adds the bounds that a customer needs.
import { and, eq, gt, isNull, sql } from "drizzle-orm";
import { z } from "zod";
import { ID_LENGTH } from "../../base/crypto.ts";
import { type Refusal, RefusalError, refusal } from "../../base/errors.ts";
import type { Caller, Principal } from "../../base/principal.ts";
import { DAY } from "../../base/time.ts";
import { type Check, noRow, retryingOnChange } from "../../storage/db/checks.ts";

import { listPage, type Page, type PageQuery } from "../../storage/db/paging.ts";
import { apiKeys, organizations, plans, portalForms, state } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { isWithinSession } from "../identity/authority.ts";
import { keyFields, rotation } from "../keys/input.ts";
import { getKey, managedBy } from "../keys/list.ts";
import { type Addition, createKey, rotateKey } from "../keys/manage.ts";
import { type IssuedKey, type KeyRecord, toKeyRecord } from "../keys/record.ts";
import { portalOf } from "./identify.ts";
import { type KeyBounds, readNewKeyBounds } from "./new-key-bounds.ts";

/** For an organization with no `maxKeys`. */
const MOST_KEYS = 100;
/** Revoked keys and old secrets are kept for good, so a cap on the live ones alone would not bound the database. */
const MOST_SECRETS_A_DAY = 100;

const formId = z.string().length(ID_LENGTH, "is missing: open this page again");

/** The API's rule for a name, with the usual mistake put in a customer's words. */
export const keyNaming = z.object({
  name: z.string().trim().min(2, "use at least 2 characters").pipe(keyFields.shape.name.unwrap()),
});
export const portalKeyCreation = keyNaming.extend({ formId });
export const portalKeyRotation = rotation.extend({ formId });

export const ALREADY_SENT = refusal("conflict", "That form was already sent, and a key is shown only once.");
const FULL = refusal("conflict", "You have as many keys as your account allows. Revoke one to make room.");
const TOO_MANY_TODAY = refusal(
  "rate_limited",
  `Your account can create or rotate ${MOST_SECRETS_A_DAY} keys in 24 hours, and has done so.`,
);
const LIMITED = refusal(
  "forbidden",
  "New keys cannot be created here, because limits were set on your keys one by one. Contact us for another key.",
);
const TOO_STRONG = refusal("forbidden", "This key has more access than this page can give. Contact us to rotate it.");

/** The unrevoked keys, newest first. */
export function listPortalKeys(runtime: Runtime, { principal }: Caller, page: PageQuery): Promise<Page<KeyRecord>> {
  return listPage(runtime, page, {
    table: apiKeys,
    select: () => runtime.db.select().from(apiKeys).$dynamic(),
    where: and(managedBy(principal), isNull(apiKeys.revokedAt)),
    orderBy: { createdAt: apiKeys.createdAt, seq: apiKeys.seq },
    descending: true,
    toItem: (row) => toKeyRecord({ ...row, ownerName: null, organizationName: null, createdByName: null }),
  });
}

function hasRoom(organizationId: string): Check {
  const maxKeys = sql`select max_keys from ${organizations} join ${plans} on plans.id = plan_id
    where organizations.id = ${organizationId}`;
  const unrevoked = sql`select count(*) from ${apiKeys} where organization_id = ${organizationId} and revoked_at is null`;
  return { holds: sql`(${unrevoked}) < coalesce((${maxKeys}), ${MOST_KEYS})`, otherwise: FULL };
}

/** What a new key would be held to, or why none can be created. For showing: `createPortalKey` decides. */
export async function previewNewKey(
  runtime: Runtime,
  { principal }: Caller,
): Promise<{ bounds?: KeyBounds; refusal?: Refusal }> {
  const { holds } = hasRoom(portalOf(principal).organizationId);
  const [{ bounds }, [room]] = await Promise.all([
    readNewKeyBounds(runtime, principal),
    query(runtime, runtime.db.select({ left: sql<0 | 1>`${holds}`.as("left") }).from(state)),
  ]);
  if (!bounds) return { refusal: LIMITED };
  return room?.left ? { bounds } : { refusal: FULL };
}

/** In the secret's own transaction, so that it also holds for two copies of a form that race. */
function onceFor({ db }: Runtime, organizationId: string, id: string): Addition {
  const sentAt = Date.now();
  const itsForms = eq(portalForms.organizationId, organizationId);
  const recent = sql`select count(*) from ${portalForms} where ${and(itsForms, gt(portalForms.sentAt, sentAt - DAY))}`;
  return {
    checks: [
      { holds: noRow(portalForms, itsForms, eq(portalForms.id, id)), otherwise: ALREADY_SENT },
      { holds: sql`(${recent}) < ${MOST_SECRETS_A_DAY}`, otherwise: TOO_MANY_TODAY },
    ],
    writes: [db.insert(portalForms).values({ organizationId, id, sentAt })],
  };
}

export function createPortalKey(
  runtime: Runtime,
  caller: Caller,
  { name, formId }: z.output<typeof portalKeyCreation>,
): Promise<IssuedKey> {
  const { organizationId, role } = portalOf(caller.principal);
  return retryingOnChange(async () => {
    const { bounds, unchanged } = await readNewKeyBounds(runtime, caller.principal);
    if (!bounds) throw new RefusalError(LIMITED);
    const { checks, writes } = onceFor(runtime, organizationId, formId);
    const addition = { checks: [...checks, hasRoom(organizationId), unchanged], writes };
    return createKey(runtime, caller, { name, role, ...bounds }, addition);
  });
}

/** For showing, and for a refusal in a customer's words. The comparison in authority.ts decides. */
export function mayRotate(principal: Principal, key: KeyRecord): boolean {
  return isWithinSession(portalOf(principal), key) && (!key.trusted || principal.planId !== undefined);
}

export async function getRotatableKey(runtime: Runtime, caller: Caller, id: string): Promise<KeyRecord> {
  const key = await getKey(runtime, caller, id);
  if (!mayRotate(caller.principal, key)) throw new RefusalError(TOO_STRONG);
  return key;
}

export async function rotatePortalKey(
  runtime: Runtime,
  caller: Caller,
  id: string,
  { graceSeconds, formId }: z.output<typeof portalKeyRotation>,
): Promise<IssuedKey> {
  await getRotatableKey(runtime, caller, id);
  const { organizationId } = portalOf(caller.principal);
  return rotateKey(runtime, caller, id, graceSeconds, onceFor(runtime, organizationId, formId));
}
