// The form that creating and editing a key share.
import { ROLES } from "../../../../base/access.ts";
import type { KeyRecord } from "../../../../domain/keys/record.ts";
import { Checkbox, Input, Select, TextArea } from "../../../ui/fields.tsx";
import type { Form, FormValues } from "../../../ui/form.ts";
import { describeRate } from "../../../ui/limits.ts";
import { isOperator, type PageContext } from "../../../ui/page-context.ts";
import type { Zone } from "../../../ui/zone.ts";
import { LimitFields, limitInput, limitValues, metaInput, metaValue } from "../../ui/limit-fields.tsx";
import { NONE, ownerMenu } from "../../ui/menus.ts";
import { organizationPicker, pickedOrganization, pickedText } from "../../ui/organization-picker.tsx";
import { ScopePicker, scopesOnOffer } from "../../ui/scope-picker.tsx";

const RARELY_SET = ["allowedIps", "rateLimit.limit", "quota.limit", "meta"];

export function keyValues(key: Partial<KeyRecord>, zone: Zone): FormValues {
  const { name, description, role, scopes, organizationId, ownerId, enabled, trusted } = key;
  return {
    ...{ name, description, role, scopes, organizationId, ownerId, enabled, trusted },
    expiresAt: key.expiresAt && zone.dateOf(key.expiresAt),
    allowedIps: key.allowedIps?.join("\n"),
    ...limitValues(key),
    meta: metaValue(key.meta),
  };
}

/** The form as the API's body. */
export function keyInput(form: Form, zone: Zone): Record<string, unknown> {
  const expiry = form.optional("expiresAt");
  return {
    ...form.pick("role", "ownerId"),
    name: form.text("name"),
    description: form.optional("description") ?? null,
    scopes: form.list("scopes"),
    organizationId: pickedText(form) ?? null,
    enabled: form.checked("enabled"),
    trusted: form.checked("trusted"),
    expiresAt: expiry ? zone.endOf(expiry) : null,
    allowedIps: form.list("allowedIps"),
    ...limitInput(form),
    meta: metaInput(form),
  };
}

/** Replaces the name of an organization, where one was typed, with its id. */
export async function withOrganizationId(
  pageContext: PageContext,
  form: Form,
  input: Record<string, unknown>,
): Promise<Record<string, unknown>> {
  return input.organizationId ? { ...input, organizationId: await pickedOrganization(pageContext, form) } : input;
}

export async function keyFields(pageContext: PageContext, form: Form, scopesHint: string) {
  const [picker, owners, offered] = await Promise.all([
    organizationPicker(pageContext, form, NONE),
    ownerMenu(pageContext),
    scopesOnOffer(pageContext),
  ]);
  // Anyone who may edit a key may take its trust away.
  const offersTrust =
    (isOperator(pageContext) && pageContext.may("Admin.Security.Edit")) || form.shown.checked("trusted");
  const perAddress = describeRate(pageContext.runtime.settings.limits.general);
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
        {picker}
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
          <LimitFields rateHint="Requests. Blank means none." quotaHint="Units. Blank means none." leastQuota={1} />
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
      {offersTrust && (
        <Checkbox
          name="trusted"
          label="Trusted"
          hint={`For a server that you know. Each address otherwise gets ${perAddress}, whatever the key's own limit, and wrong keys can get it banned. Keys of an organization with a plan need no tick.`}
        />
      )}
      <Checkbox name="enabled" label="Enabled" />
    </>
  );
}
