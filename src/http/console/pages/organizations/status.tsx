import type { OrganizationStanding } from "../../../../domain/billing/organization-standing.ts";
import { Badge } from "../../../ui/parts.tsx";

export function isSpent({ quota, credits }: Pick<OrganizationStanding, "quota" | "credits">): boolean {
  return quota?.remaining === 0 && credits <= 0;
}

export function OrganizationBadge({ enabled, standing }: { enabled: boolean; standing: OrganizationStanding }) {
  if (!enabled) return <Badge tone="plain">disabled</Badge>;
  return isSpent(standing) ? <Badge tone="bad">spent</Badge> : <Badge tone="good">active</Badge>;
}
