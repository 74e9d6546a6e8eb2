import type { OrganizationStanding } from "../../../domain/billing/organization-standing.ts";
import { hasAccount } from "../../../storage/db/account-terms.ts";
import { isSpent } from "../../ui/key-status.tsx";
import { describeQuota, describeRate } from "../../ui/limits.ts";
import { Card, Facts, formatCount, plural } from "../../ui/parts.tsx";
import { QuotaBar } from "../../ui/quota-bar.tsx";

function Spent({ quota, credits }: OrganizationStanding) {
  if (!quota || !isSpent({ quota, credits })) return null;
  const until = quota.limit > 0 && quota.resetsAt ? "it resets or you add credits" : "you add credits";
  return (
    <p class="banner bad">{`Your ${quota.limit === 0 ? "credit" : "quota"} is used up. Calls are refused until ${until}.`}</p>
  );
}

export function PlanSection({ standing }: { standing: OrganizationStanding }) {
  const { planName, rateLimit, quota, credits, maxKeys } = standing;
  if (!hasAccount(standing)) return null;
  const facts = {
    Quota: quota ? describeQuota(quota) : "Unlimited",
    ...(rateLimit && { Requests: `Up to ${describeRate(rateLimit)}` }),
    ...((quota || credits !== 0) && { Credits: plural(credits, "unit") }),
    ...(maxKeys !== null && { Keys: `Up to ${formatCount(maxKeys)}` }),
  };
  return (
    <Card title="Current plan">
      <div class="plan">
        <p class="plan-name">{planName ?? "Custom limits"}</p>
        <Spent {...standing} />
        {quota && quota.limit > 0 && <QuotaBar quota={quota} credits={credits} />}
      </div>
      <Facts facts={facts} />
    </Card>
  );
}
