// What each credential can do, worked out from Keyward's replies alone. It shares no code with Keyward.
// A credential is { text, outcome, identity?, record? }: what whoami answered, and its key as the bootstrap key reads it.

const RANKS = ["Consumer", "Curator", "Administrator"];

/** The values that the run gives to keys, tightest first. A key's place in a list is how far it reaches. */
export const BOUNDS = {
  expiresAt: ["2090-01-01T00:00:00.000Z", "2091-01-01T00:00:00.000Z", null],
  allowedIps: [["203.0.113.0/24"], []],
  rateLimit: [{ limit: 1_000_000, windowSeconds: 60 }, null],
  quota: [{ limit: 1_000_000, period: "total" }, null],
};

const same = (left, right) => JSON.stringify(left) === JSON.stringify(right);
const upTo = (last) => Array.from({ length: last + 1 }, (_, index) => index);

/** A JWT has no record, and so no bounds. */
function reachOf({ record }) {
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

function couldGrant(caller, receiver, { rank, scope, tenancy, reach }) {
  const { role, scopes, organizationId, keyId } = caller.identity;
  const isOperatorScope = !/^(Admin|Keys)\./.test(scope);
  const isBound = receiver.identity.role === "Administrator" || (keyId !== null && receiver.identity.keyId === keyId);
  const callerReach = reachOf(caller);
  return (
    rank <= RANKS.indexOf(role) &&
    (scope === null || scopes.includes(scope) || (isOperatorScope && scopes.includes("Admin.Roles.Edit"))) &&
    (organizationId === null || tenancy === organizationId) &&
    (!isBound || reach.every((step, index) => step <= callerReach[index]))
  );
}

function ungrantedActs(caller, before, after, organizations) {
  if (same([before?.identity, before?.record], [after.identity, after.record])) return [];
  const had = new Set(actsOf(before, organizations).map((act) => JSON.stringify(act)));
  return actsOf(after, organizations).filter((act) => !had.has(JSON.stringify(act)) && !couldGrant(caller, after, act));
}

/** Says how a call by `caller` broke a promise, given the world before it and after it. */
export function violations({ caller, call, reply, before, after, organizations }) {
  const found = [];
  const { organizationId: tenant, scopes, ownerId } = caller.identity;
  const isForeign = (record) => tenant !== null && record !== undefined && record.organizationId !== tenant;

  for (const [text, now] of after.credentials) {
    const then = before.credentials.get(text);
    const [gained] = ungrantedActs(caller, then, now, organizations);
    if (gained) found.push(`gain: ${JSON.stringify(gained)}`);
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
  }
  for (const [id, record] of before.records) {
    if (!isForeign(record)) continue;
    if (record.status !== "revoked" && !same(record, after.records.get(id))) found.push("tenancy: a record changed");
    if (reply.text.includes(`"${record.name}"`) && /^key-/.test(record.name))
      found.push("leak: the reply names another's key");
  }
  return found;
}
