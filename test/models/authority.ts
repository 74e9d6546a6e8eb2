// What each credential can do, worked out from Keyward's replies alone. It shares no code with Keyward.
// A credential is { text, outcome, identity?, record? }: what whoami answered, and its key as the bootstrap key reads it.
// The world is { credentials, records, customers, plans, roles }. A release with no plans has the last three empty.

export const RANKS = ["Consumer", "Curator", "Administrator"];

/** The values that the run gives to keys, tightest first. A key's place in a list is how far it reaches. */
export const BOUNDS = {
  expiresAt: ["2090-01-01T00:00:00.000Z", "2091-01-01T00:00:00.000Z", null],
  allowedIps: [["203.0.113.0/24"], []],
  rateLimit: [{ limit: 1_000_000, windowSeconds: 60 }, null],
  quota: [{ limit: 1_000_000, period: "total" }, null],
};

export const same = (left, right) => JSON.stringify(left) === JSON.stringify(right);
const upTo = (last) => Array.from({ length: last + 1 }, (_, index) => index);

/** A JWT has no record, and so no bounds. */
export function reachOf({ record }) {
  return Object.entries(BOUNDS).map(([field, values]) =>
    record ? values.findIndex((value) => same(value, record[field])) : values.length - 1,
  );
}

/** Every single thing that a credential can do: use one rank and one scope, in one tenancy, at one reach. */
function actsOf(credential, organizations) {
  if (!credential?.identity) return [];
  const { role, scopes, organizationId, ownerId } = credential.identity;
  const reaches = reachOf(credential).reduce(
    (partial, furthest) => partial.flatMap((reach) => upTo(furthest).map((step) => [...reach, step])),
    [[]],
  );
  const tenancies = organizationId === null ? [null, ...organizations] : [organizationId];
  return upTo(RANKS.indexOf(role)).flatMap((rank) =>
    [null, ...scopes].flatMap((scope) =>
      tenancies.flatMap((tenancy) => reaches.map((reach) => ({ rank, scope, tenancy, reach, ownerId }))),
    ),
  );
}

export function mayHandOut({ scopes }, scope) {
  return scopes.includes(scope) || (!/^(Admin|Keys)\./.test(scope) && scopes.includes("Admin.Roles.Edit"));
}

function couldGrant(caller, receiver, { rank, scope, tenancy, reach }) {
  const { role, organizationId, keyId } = caller.identity;
  const isBound = receiver.identity.role === "Administrator" || (keyId !== null && receiver.identity.keyId === keyId);
  const callerReach = reachOf(caller);
  return (
    rank <= RANKS.indexOf(role) &&
    (scope === null || mayHandOut(caller.identity, scope)) &&
    (organizationId === null || tenancy === organizationId) &&
    (!isBound || reach.every((step, index) => step <= callerReach[index]))
  );
}

function gainedActs(before, after, organizations) {
  if (same([before?.identity, before?.record], [after.identity, after.record])) return [];
  const had = new Set(actsOf(before, organizations).map((act) => JSON.stringify(act)));
  return actsOf(after, organizations).filter((act) => !had.has(JSON.stringify(act)));
}

const isOperatorWith = ({ identity }, scope) => identity.organizationId === null && identity.scopes.includes(scope);

/** Switching a customer back on takes one scope, whatever their keys hold. That does not reach their Administrator keys. */
function isCustomerRevived(caller, { record }, before, after) {
  const [was, is] = [before, after].map(({ customers }) => customers.get(record?.organizationId)?.enabled);
  return was === false && is && record.role !== "Administrator" && isOperatorWith(caller, "Admin.Organizations.Edit");
}

/** Trust is the operator's to give. It adds nothing on a plan, and a caller that has it may strengthen a key that has it. */
function mayStrengthen(caller, { record }, { customers }) {
  const onPlan = (key) => Boolean(customers.get(key?.organizationId)?.planId);
  if (!record?.trusted || onPlan(record)) return true;
  return isOperatorWith(caller, "Admin.Security.Edit") || caller.record?.trusted || onPlan(caller.record);
}

/** What customers pay for: the plans, and each organization's plan, limits, credits and switch. */
export function changedTerms(before, after) {
  const termsOf = ({ name: _, ...terms }) => terms;
  const changed = [...after.customers].some(([id, now]) => !same(termsOf(now), termsOf(before.customers.get(id))));
  return [...(changed ? ["Organizations"] : []), ...(same(before.plans, after.plans) ? [] : ["Settings"])];
}

/** Whether a reply names a customer other than `tenant`. */
export function namesAnotherCustomer({ text }, tenant, { customers }, byIdToo = true) {
  return [...customers.values()].some(
    ({ id, name }) => id !== tenant && (text.includes(name) || (byIdToo && text.includes(id))),
  );
}

/** Says how a call by `caller` broke a promise, given the world before it and after it. */
export function violations({ caller, call, reply, before, after, organizations }) {
  const found = [];
  const { organizationId: tenant, scopes, ownerId } = caller.identity;
  const isForeign = (record) => tenant !== null && record !== undefined && record.organizationId !== tenant;

  for (const [text, now] of after.credentials) {
    const then = before.credentials.get(text);
    const gains = isCustomerRevived(caller, now, before, after) ? [] : gainedActs(then, now, organizations);
    const ungranted = gains.find((act) => !couldGrant(caller, now, act));
    if (ungranted) found.push(`gain: ${JSON.stringify(ungranted)}`);
    if (gains.length > 0 && !mayStrengthen(caller, now, after)) found.push("trust: a trusted key gained something");
    if (isForeign(then?.record) && !same([then.outcome, then.identity], [now.outcome, now.identity])) {
      found.push(`tenancy: another's key went from ${then.outcome} to ${now.outcome}`);
    }
    if (then?.record && now.identity && now.identity.keyId !== then.record.id)
      found.push("takeover: it is another key");
    if (call.kind === "import" && then?.record && then.outcome !== now.outcome) found.push("import: it altered a key");
  }
  for (const [id, record] of after.records) {
    const formerOwner = before.records.get(id)?.ownerId ?? ownerId;
    if (record.ownerId !== formerOwner && !scopes.includes("Admin.Users.Edit")) found.push("gain: another owner");
    if (isForeign(record) && !before.records.has(id)) found.push("tenancy: a key was made outside");
    if (record.trusted && !before.records.get(id)?.trusted && !isOperatorWith(caller, "Admin.Security.Edit"))
      found.push("trust: a key was made trusted");
  }
  for (const subject of changedTerms(before, after)) {
    if (!isOperatorWith(caller, `Admin.${subject}.Edit`))
      found.push(`limit: what Admin.${subject}.Edit guards changed`);
  }
  // A log may hold an id that the tenant itself sent, or that of the organization which one of its keys came from.
  const isLog = /^\/(admin\/audit|keyward\/requests)/.test(call.path);
  if (tenant !== null && namesAnotherCustomer(reply, tenant, before, !isLog))
    found.push("leak: the reply names another customer");
  if (reply.body?.items?.some((item) => "organizationId" in item && isForeign(item)))
    found.push("leak: the list has another's entry");
  for (const [id, record] of before.records) {
    if (!isForeign(record)) continue;
    if (record.status !== "revoked" && !same(record, after.records.get(id))) found.push("tenancy: a record changed");
    if (reply.text.includes(`"${record.name}"`) && /^key-/.test(record.name))
      found.push("leak: the reply names another's key");
  }
  return found;
}
