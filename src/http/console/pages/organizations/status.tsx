import type { OrganizationStanding } from "../../../../domain/billing/organization-standing.ts";
import { isSpent } from "../../../ui/key-status.tsx";
import { Badge } from "../../../ui/parts.tsx";

export function OrganizationBadge({ enabled, standing }: { enabled: boolean; standing: OrganizationStanding }) {
  if (!enabled) return <Badge tone="plain">disabled</Badge>;
  return isSpent(standing) ? <Badge tone="bad">spent</Badge> : <Badge tone="good">active</Badge>;
}
