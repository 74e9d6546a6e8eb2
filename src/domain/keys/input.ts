import { z } from "zod";
import { utf8 } from "../../base/crypto.ts";
import {
  idField,
  listField,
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

function nestsWithin(value: unknown, levels: number): boolean {
  if (typeof value !== "object" || value === null) return true;
  return levels > 0 && Object.values(value).every((child) => nestsWithin(child, levels - 1));
}

const { metaBytes, metaDepth, keyRanges } = INPUT_LIMITS;

const metaField = z
  .record(z.string(), z.unknown())
  .refine((meta) => nestsWithin(meta, metaDepth), { message: `must nest at most ${metaDepth} levels`, abort: true })
  .refine(
    (meta) => utf8(JSON.stringify(meta)).length <= metaBytes,
    `must be at most 4 KB (${metaBytes} bytes) as JSON`,
  );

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
