// The form that creating and editing a key share.
import { ROLES } from "../../../../base/access.ts";
import { invalidField, RefusalError } from "../../../../base/errors.ts";
import type { KeyRecord } from "../../../../domain/keys/record.ts";
import { Checkbox, type Choice, Input, Select, TextArea } from "../../../ui/fields.tsx";
import type { Form, FormValues } from "../../../ui/form.ts";
import type { PageContext } from "../../../ui/page-context.ts";
import type { Zone } from "../../../ui/zone.ts";
import { ScopePicker, scopesOnOffer } from "../../ui/scope-picker.tsx";
import { readMenus } from "./menus.ts";

const QUOTA_PERIODS: Choice[] = [
  ["day", "Day (UTC)"],
  ["month", "Month (UTC)"],
  ["total", "The key's life"],
];
const RARELY_SET = ["allowedIps", "rateLimit.limit", "quota.limit", "meta"];

export function keyValues(key: Partial<KeyRecord>, zone: Zone): FormValues {
  const { name, description, role, scopes, organizationId, ownerId, enabled, rateLimit, quota } = key;
  return {
    ...{ name, description, role, scopes, organizationId, ownerId, enabled },
    expiresAt: key.expiresAt && zone.dateOf(key.expiresAt),
    allowedIps: key.allowedIps?.join("\n"),
    "rateLimit.limit": rateLimit?.limit,
    "rateLimit.windowSeconds": rateLimit?.windowSeconds ?? 60,
    "quota.limit": quota?.limit,
    "quota.period": quota?.period ?? "month",
    meta: key.meta && JSON.stringify(key.meta, null, 2),
  };
}

function readMeta(text: string | undefined): unknown {
  try {
    return JSON.parse(text ?? "null");
  } catch {
    throw new RefusalError(invalidField("meta", 'must be a JSON object, such as {"plan": "pro"}'));
  }
}

/** The form as the API's body. */
export function keyInput(form: Form, zone: Zone): Record<string, unknown> {
  const expiry = form.optional("expiresAt");
  const limit = form.number("rateLimit.limit");
  const quota = form.number("quota.limit");
  return {
    ...form.pick("role", "ownerId"),
    name: form.text("name"),
    description: form.optional("description") ?? null,
    scopes: form.list("scopes"),
    organizationId: form.optional("organizationId") ?? null,
    enabled: form.checked("enabled"),
    expiresAt: expiry ? zone.endOf(expiry) : null,
    allowedIps: form.list("allowedIps"),
    rateLimit: limit === undefined ? null : { limit, windowSeconds: form.number("rateLimit.windowSeconds") },
    quota: quota === undefined ? null : { limit: quota, period: form.text("quota.period") },
    meta: readMeta(form.optional("meta")),
  };
}

export async function keyFields(pageContext: PageContext, form: Form, scopesHint: string) {
  const [{ organizations, owners }, offered] = await Promise.all([readMenus(pageContext), scopesOnOffer(pageContext)]);
  return (
    <>
      <Input name="name" label="Name" required minlength={2} maxlength={256} />
      <TextArea name="description" label="Description" rows={2} />
      <div class="pair">
        <Select name="role" label="Role" choices={ROLES} />
        <Input
          name="expiresAt"
          type="date"
          label="Expires"
          hint={`Works until that day ends in ${pageContext.zone.name}. Blank means never.`}
        />
        {organizations ? (
          <Select name="organizationId" label="Organization" choices={[["", "None"], ...organizations]} />
        ) : (
          <Input name="organizationId" label="Organization id" />
        )}
        {pageContext.may("Admin.Users.Edit") &&
          (owners ? (
            <Select name="ownerId" label="Owner" choices={owners} />
          ) : (
            <Input name="ownerId" label="Owner id" />
          ))}
      </div>
      <ScopePicker name="scopes" label="Scopes" hint={scopesHint} offered={offered} />
      <details open={RARELY_SET.some((name) => form.optional(name))}>
        <summary>Limits, addresses and metadata</summary>
        <div class="stack">
          <div class="pair">
            <Input name="rateLimit.limit" type="number" min="1" label="Rate limit" hint="Requests. Blank means none." />
            <Input name="rateLimit.windowSeconds" type="number" min="1" label="Window, in seconds" />
            <Input name="quota.limit" type="number" min="1" label="Quota" hint="Requests. Blank means none." />
            <Select name="quota.period" label="Quota period" choices={QUOTA_PERIODS} />
          </div>
          <TextArea
            name="allowedIps"
            label="Allowed addresses"
            hint="Addresses or CIDR ranges, one on each line. Blank means anywhere."
            rows={3}
            code
          />
          <TextArea name="meta" label="Metadata" hint="A JSON object, which verify returns." rows={3} code />
        </div>
      </details>
      <Checkbox name="enabled" label="Enabled" />
    </>
  );
}
