import type { Child } from "hono/jsx";
import { formatCount, plural } from "../../ui/parts.tsx";
import { describeValue } from "./field-changes.tsx";

export interface SentenceParts {
  actor: Child;
  /** Null for an entry with no target. */
  target: Child;
  /** Gives a detail, which is then not listed again under the sentence. */
  take(field: string): unknown;
}

/** Its parts, which are joined with spaces. */
type Sentence = (parts: SentenceParts) => Child[];

/** For the usual shape: who, what they did, and to which record. */
const did =
  (words: string): Sentence =>
  ({ actor, target }) => [actor, words, target];

const counted = (count: unknown, noun: string): string => plural(Number(count ?? 0), noun);

/** Such as "the deny rule for 192.0.2.0/24". */
const ipRule =
  (verb: string): Sentence =>
  ({ actor, target, take }) => [actor, `${verb} the ${describeValue(take("action"))} rule for`, target];

const SENTENCES: Record<string, Sentence> = {
  "backup.create": ({ actor, take }) => [actor, `began a backup of ${counted(take("keys"), "key")}`],
  "backup.restore": ({ actor, target, take }) => [
    actor,
    `restored ${counted(take("rows"), "row")} of`,
    target,
    "from a backup",
  ],
  "ban.automatic": ({ target, take }) => [
    target,
    `was banned after ${counted(take("failedAttempts"), "failed attempt")}`,
  ],
  "ban.create": ({ actor, target, take }) => {
    // Both are the same for every ban by hand.
    for (const field of ["source", "failedAttempts"]) take(field);
    return [actor, "banned", target];
  },
  "ban.lift": did("lifted the ban on"),
  "console.sign_in": did("signed in to the console"),
  "console.sign_out": did("signed out of the console"),
  "ephemeral_key.create": did("created an ephemeral key"),
  "ip_rule.create": ipRule("added"),
  "ip_rule.update": did("changed the IP rule for"),
  "ip_rule.delete": ipRule("deleted"),
  "key.create": did("created the key"),
  "key.update": did("changed the key"),
  "key.rotate": ({ actor, target, take }) => {
    const grace = take("graceSeconds");
    return [
      actor,
      "rotated the key",
      target,
      grace ? `with a grace period of ${describeSeconds(Number(grace))}` : "with no grace period",
    ];
  },
  "key.revoke": did("revoked the key"),
  "key.revoke_all": ({ actor, target, take }) => [
    actor,
    ...(target ? ["revoked every key of", target] : ["revoked every key"]),
    `(${formatCount(Number(take("revoked") ?? 0))} in all)`,
  ],
  "key.import": ({ actor, take }) => [actor, `imported ${counted(take("imported"), "key")}`],
  "organization.create": did("created the organization"),
  "organization.update": did("changed the organization"),
  "organization.delete": ({ actor, target, take }) => [
    actor,
    "deleted the organization",
    target,
    `and its ${counted(take("deletedKeys"), "key")}`,
  ],
  "organization.credits": ({ actor, target, take }) => [actor, `added ${counted(take("amount"), "credit")} to`, target],
  "organization.portal_link": did("made a portal link for"),
  "organization.portal_sign_in": ({ target }) => ["A customer signed in to the portal of", target],
  "organization.portal_sign_out": ({ target }) => ["A customer signed out of the portal of", target],
  "plan.update": ({ actor, target, take }) => [
    actor,
    take("previous") === null ? "created the plan" : "changed the plan",
    target,
  ],
  "plan.delete": did("deleted the plan"),
  "policy.update": ({ actor, take }) => {
    take("etag");
    const restored = take("restoredFrom");
    return [actor, restored ? `restored version ${restored} of the policy` : "changed the policy"];
  },
  "profile.create": did("created the profile"),
  "profile.update": did("changed the profile"),
  "profile.delete": did("deleted the profile"),
  "provider_config.put": ({ actor, target, take }) => [
    actor,
    take("isSecret") ? "saved the provider secret" : "saved the provider config",
    target,
  ],
  "provider_config.delete": did("deleted the provider config"),
  "provider_config.reencrypt": ({ actor, take }) => [actor, `re-encrypted ${counted(take("reencrypted"), "secret")}`],
  "role.update": did("changed the role"),
  "webhook.create": did("added the webhook to"),
  "webhook.update": ({ actor, target, take }) =>
    take("reason") === "gone"
      ? ["Keyward turned off the webhook to", target, "because it answered 410 Gone"]
      : [actor, "changed the webhook to", target],
  "webhook.delete": did("deleted the webhook to"),
};

const TIME_UNITS = { day: 86_400, hour: 3600, minute: 60, second: 1 };

function describeSeconds(seconds: number): string {
  const [unit, length] = Object.entries(TIME_UNITS).find(([, size]) => seconds % size === 0) ?? ["second", 1];
  return plural(seconds / length, unit);
}

/** A newer release that shares the database can write an action that this one does not know. */
export function sentenceOf(action: string, parts: SentenceParts): Child[] {
  const sentence = Object.hasOwn(SENTENCES, action) ? SENTENCES[action] : undefined;
  const words = sentence?.(parts) ?? [parts.actor, "did", <code>{action}</code>, parts.target && "to", parts.target];
  return [...words.filter(Boolean).flatMap((word, index) => (index > 0 ? [" ", word] : [word])), "."];
}
