import { z } from "zod";
import {
  idField,
  listField,
  metaField,
  quotaField,
  rangeField,
  rateLimitField,
  roleField,
  scopesField,
  textField,
  timeField,
} from "../../base/fields.ts";
import { INPUT_LIMITS } from "../../base/input-limits.ts";
import { DAY, SECOND } from "../../base/time.ts";

const { keyRanges } = INPUT_LIMITS;

const nameField = textField(2, 256);

export const keyFields = z
  .strictObject({
    name: nameField,
    label: nameField.meta({ description: "Another spelling of `name`." }),
    description: textField(0, 2000).nullable(),
    role: roleField,
    scopes: scopesField.nullable().transform((scopes) => scopes ?? []),
    ownerId: idField,
    organizationId: idField.nullable(),
    meta: metaField.nullable(),
    enabled: z.boolean(),
    trusted: z.boolean().meta({ description: "Exempts the key from per-address limits and automatic bans." }),
    allowedIps: listField(z.array(rangeField), keyRanges, `at most ${keyRanges} ranges`)
      .nullable()
      .transform((ranges) => [...new Set(ranges?.map((range) => range.cidr))]),
    rateLimit: rateLimitField.nullable(),
    quota: quotaField.nullable(),
    expiresAt: timeField.refine((time) => time > Date.now(), "must be in the future").nullable(),
  })
  .partial();

/** Folds `label` into `name`. */
export function withName<Fields extends { name?: string; label?: string }>(
  { label, ...fields }: Fields,
  context: z.RefinementCtx,
): Omit<Fields, "label"> {
  if (label === undefined) return fields;
  if ((fields.name ?? label) !== label)
    context.addIssue({ code: "custom", path: ["label"], message: "differs from name" });
  return { ...fields, name: label };
}

export const keyPatch = keyFields.transform(withName);
export type KeyPatch = z.output<typeof keyPatch>;

export const newKey = keyFields
  .refine((fields) => fields.name !== undefined || fields.label !== undefined, {
    path: ["name"],
    message: "is required",
  })
  .transform((fields, context) => ({ name: "", ...withName(fields, context) }));
export type NewKey = KeyPatch & { name: string };

export const rotation = z.strictObject({
  graceSeconds: z
    .int()
    .min(0)
    .max((7 * DAY) / SECOND)
    .default(0),
});

export const presentedKey = z
  .string()
  .trim()
  .max(INPUT_LIMITS.credentialLength, `a credential is at most 4 KB (${INPUT_LIMITS.credentialLength} characters)`);
