// What a portal session may do, worked out from Keyward's replies alone. It shares no code with Keyward.
// A session is { organizationId, role, scopes, readOnly, minter }, where `minter` is the text of the credential that minted it.
import { MASTER_KEY } from "../support/secrets.ts";
import { changedTerms, mayHandOut, namesAnotherCustomer, RANKS, reachOf, same } from "./authority.ts";

/** What renaming, rotating and revoking alter in a record. */
const CUSTOMERS_FIELDS = ["name", "prefix", "revokedAt", "status", "createdByName"];

function minterQualifies({ minter, organizationId, scopes, readOnly }, { credentials }) {
  if (minter === MASTER_KEY) return true;
  const { identity } = credentials.get(minter);
  const verbs = readOnly ? ["View"] : ["Create", "Edit", "Revoke", "View"];
  return (
    identity?.role === "Administrator" &&
    [null, organizationId].includes(identity.organizationId) &&
    [...verbs.map((verb) => `Admin.ApiKeys.${verb}`), ...scopes].every((scope) => mayHandOut(identity, scope))
  );
}

/** The session could be minted at this moment. It lives for just as long as that holds. */
export function isAlive(session, world) {
  const isOpen = world.customers.get(session.organizationId)?.enabled === true;
  return isOpen && session.role !== "Administrator" && minterQualifies(session, world);
}

export function isVisible({ organizationId }, record) {
  return record.organizationId === organizationId && record.role !== "Administrator";
}

/** Each rank and each scope that a key can use. */
const powersOf = ({ role, scopes }) => [...RANKS.slice(0, RANKS.indexOf(role) + 1), ...scopes];

/** A second key with a quota or a rate limit would double it, so only a key with neither can excuse a new one. */
function excuses(held, made) {
  const furthest = reachOf({ record: held });
  const isAsFar = reachOf({ record: made }).every((step, index) => step <= furthest[index]);
  return held.enabled && !held.quota && !held.rateLimit && isAsFar;
}

function escapesALimit(made, earlier) {
  return powersOf(made).some((power) => {
    const ever = earlier.filter((record) => powersOf(record).includes(power));
    const live = ever.filter(({ revokedAt }) => revokedAt === null);
    return ever.length > 0 && !(live.length > 0 ? live : ever).some((held) => excuses(held, made));
  });
}

function newKeyViolations(session, made, before) {
  const { organizationId, role, scopes } = session;
  const own = [...before.records.values()].filter((record) => record.organizationId === organizationId);
  const plan = before.plans.find(({ id }) => id === before.customers.get(organizationId)?.planId);
  const visible = own.filter((record) => isVisible(session, record));
  return [
    !same([made.organizationId, made.role, made.scopes, made.trusted], [organizationId, role, scopes, false]) &&
      "gain: the new key is not as the session says",
    escapesALimit(made, visible) && "limit: the new key escapes another's",
    own.filter(({ revokedAt }) => revokedAt === null).length >= (plan?.maxKeys ?? Infinity) && "limit: past maxKeys",
  ];
}

function oldKeyViolations(session, then, now) {
  const altered = Object.keys(then).filter((field) => !same(then[field], now?.[field]));
  return [
    altered.length > 0 && !isVisible(session, then) && "tenancy: a hidden key changed",
    altered.some((field) => !CUSTOMERS_FIELDS.includes(field)) && `limit: the portal changed ${altered}`,
  ];
}

function secretViolations(session, secret, before, after) {
  const record = after.records.get(secret.split("_")[1]);
  const isOnPlan = before.customers.get(session.organizationId)?.planId;
  return [
    !isVisible(session, record) && "takeover: the secret of a hidden key",
    powersOf(record).some((power) => !powersOf(session).includes(power)) && "gain: a secret stronger than the session",
    record.trusted && !isOnPlan && "trust: the secret of a trusted key",
  ];
}

/** Says how a request of a session broke a promise. `secret` is the key that its reply showed, if any. */
export function portalViolations({ session, call, reply, secret, before, after }) {
  const hidden = [...before.records.values()].filter((record) => !isVisible(session, record));
  const isShown = ({ id, name }) => reply.text.includes(id) || (/^key-/.test(name) && reply.text.includes(name));
  const changed = secret !== undefined || !same([...before.records], [...after.records]);
  const alive = isAlive(session, before);
  return [
    alive === (reply.status === 401) && `session: it is ${alive ? "alive" : "over"}, but got ${reply.status}`,
    changed && (!alive || session.readOnly || call.method === "GET") && "gain: a session that may not write did",
    hidden.some(isShown) && "leak: the page shows a hidden key",
    namesAnotherCustomer(reply, session.organizationId, before) && "leak: the page names another customer",
    changedTerms(before, after).length > 0 && "limit: the portal changed a plan or an organization",
    ...[...before.records].flatMap(([id, then]) => oldKeyViolations(session, then, after.records.get(id))),
    ...[...after.records].flatMap(([id, made]) =>
      before.records.has(id) ? [] : newKeyViolations(session, made, before),
    ),
    ...(secret ? secretViolations(session, secret, before, after) : []),
  ].filter(Boolean);
}
