// The fields that keys, plans and organizations have in common.
import type { Quota, RateLimit } from "../../../base/access.ts";
import { invalidField, RefusalError } from "../../../base/errors.ts";
import { type Choice, Input, Select } from "../../ui/fields.tsx";
import type { Form, FormValues } from "../../ui/form.ts";

const QUOTA_PERIODS: Choice[] = [
  ["day", "Day (UTC)"],
  ["month", "Month (UTC)"],
  ["total", "Never resets"],
];

export function limitValues({ rateLimit, quota }: { rateLimit?: RateLimit | null; quota?: Quota | null }): FormValues {
  return {
    "rateLimit.limit": rateLimit?.limit,
    "rateLimit.windowSeconds": rateLimit?.windowSeconds ?? 60,
    "quota.limit": quota?.limit,
    "quota.period": quota?.period ?? "month",
  };
}

export function limitInput(form: Form): Record<"rateLimit" | "quota", unknown> {
  const limit = form.number("rateLimit.limit");
  const quota = form.number("quota.limit");
  return {
    rateLimit: limit === undefined ? null : { limit, windowSeconds: form.number("rateLimit.windowSeconds") },
    quota: quota === undefined ? null : { limit: quota, period: form.text("quota.period") },
  };
}

export function metaValue(meta: Record<string, unknown> | null | undefined): string | undefined {
  return meta ? JSON.stringify(meta, null, 2) : undefined;
}

export function metaInput(form: Form): unknown {
  try {
    return JSON.parse(form.optional("meta") ?? "null");
  } catch {
    throw new RefusalError(invalidField("meta", 'must be a JSON object, such as {"team": "mobile"}'));
  }
}

interface LimitFieldsProps {
  rateHint: string;
  quotaHint: string;
  rateIsRequired?: boolean;
  leastQuota: 0 | 1;
}

export function LimitFields({ rateHint, quotaHint, rateIsRequired, leastQuota }: LimitFieldsProps) {
  return (
    <div class="pair">
      <Input
        name="rateLimit.limit"
        type="number"
        min="1"
        label="Rate limit"
        hint={rateHint}
        required={rateIsRequired}
      />
      <Input name="rateLimit.windowSeconds" type="number" min="1" label="Window, in seconds" />
      <Input name="quota.limit" type="number" min={leastQuota} label="Quota" hint={quotaHint} />
      <Select name="quota.period" label="Quota period" choices={QUOTA_PERIODS} />
    </div>
  );
}
