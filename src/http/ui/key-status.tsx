import { DAY } from "../../base/time.ts";
import type { OrganizationStanding } from "../../domain/billing/organization-standing.ts";
import type { KeyActivity } from "../../domain/keys/activity.ts";
import type { KeyRecord } from "../../domain/keys/record.ts";
import { Badge, type Tone } from "./parts.tsx";

const EXPIRING_MS = 7 * DAY;

type Lifetime = Pick<KeyRecord, "status" | "expiresAt">;
type Condition = [label: string, tone: Tone, reason?: string];

export function isSpent({ quota, credits }: Pick<OrganizationStanding, "quota" | "credits">): boolean {
  return quota?.remaining === 0 && credits <= 0;
}

/** Green is kept for a key that is known to have quota left. */
function conditionOf({ status, expiresAt }: Lifetime, activity: Partial<KeyActivity>): Condition {
  const { quota, organization, ownerInactive } = activity;
  if (status !== "active") return [status, "plain"];
  if (organization && !organization.enabled) return ["paused", "plain", "Organization disabled"];
  if (ownerInactive) return ["paused", "plain", "Owner inactive"];
  if (quota?.remaining === 0) return ["spent", "bad", "Its own quota"];
  if (organization && isSpent(organization)) return ["spent", "bad", "Shared quota"];
  if (expiresAt && Date.parse(expiresAt) - Date.now() <= EXPIRING_MS) return ["expiring", "warn"];
  if (quota === undefined || organization === undefined) return [status, "plain", "Quota unknown"];
  return [status, "good"];
}

export function StatusBadge({ record, activity = {} }: { record: Lifetime; activity?: Partial<KeyActivity> }) {
  const [label, tone, reason] = conditionOf(record, activity);
  return (
    <>
      <Badge tone={tone}>{label}</Badge>
      {reason && <small>{reason}</small>}
    </>
  );
}

export function Warnings({ record: { warnings = [] } }: { record: KeyRecord }) {
  return (
    <>
      {warnings.map((warning) => (
        <p class="banner warn">{warning}</p>
      ))}
    </>
  );
}
