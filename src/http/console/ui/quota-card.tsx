import type { QuotaStanding } from "../../../domain/billing/standing.ts";
import { Card } from "../../ui/parts.tsx";
import { QuotaBar } from "../../ui/quota-bar.tsx";

export function QuotaCard({ title, ...bar }: { title: string; quota: QuotaStanding; credits?: number }) {
  return (
    <Card title={title}>
      <div class="padded">
        <QuotaBar {...bar} />
      </div>
    </Card>
  );
}
