import type { Quota } from "../../base/access.ts";
import { periodName } from "../limits/quota.ts";
import { LOW_QUOTA_SHARE } from "../limits/quota-events.ts";
import type { LowQuota } from "./buffer.ts";

interface Standing {
  quota: Quota;
  used: number;
  credits?: number;
}

/** Credits count as room, so a customer who has bought plenty needs no attention. */
export function isNearlySpent({ quota: { limit }, used, credits = 0 }: Standing): boolean {
  return Math.min(used, limit) - Math.max(0, credits) >= limit * LOW_QUOTA_SHARE;
}

export function toLowQuota(id: string, organizationId: string | null, standing: Standing, at: number): LowQuota {
  const { quota, used } = standing;
  const percent = used >= quota.limit ? 100 : Math.floor((used * 100) / quota.limit);
  const stage = `${periodName(quota.period, at)} ${percent}% of ${quota.limit}`;
  return { id, organizationId, period: quota.period, used, stage, at };
}
