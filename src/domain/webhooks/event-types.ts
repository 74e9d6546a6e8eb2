/** Every action that the audit log records. A test compares this list with the source. */
export const AUDIT_ACTIONS = [
  "backup.create",
  "backup.restore",
  "ban.automatic",
  "ban.create",
  "ban.lift",
  "console.sign_in",
  "console.sign_out",
  "ephemeral_key.create",
  "ip_rule.create",
  "ip_rule.delete",
  "ip_rule.update",
  "key.create",
  "key.import",
  "key.revoke",
  "key.revoke_all",
  "key.rotate",
  "key.update",
  "organization.create",
  "organization.credits",
  "organization.delete",
  "organization.portal_link",
  "organization.portal_sign_in",
  "organization.portal_sign_out",
  "organization.update",
  "plan.delete",
  "plan.update",
  "policy.update",
  "profile.create",
  "profile.delete",
  "profile.update",
  "provider_config.delete",
  "provider_config.put",
  "provider_config.reencrypt",
  "role.update",
  "webhook.create",
  "webhook.delete",
  "webhook.update",
] as const;

/** What a webhook can ask for by name. */
export const EVENT_TYPES = [...AUDIT_ACTIONS, "key.expiring", "quota.exceeded", "quota.low"].sort();

export const EVERY_EVENT = "*";

export interface Subscription {
  events: string[];
  enabled: boolean;
}

export function wants({ events, enabled }: Subscription, type: string): boolean {
  return enabled && (events.includes(EVERY_EVENT) || events.includes(type));
}
