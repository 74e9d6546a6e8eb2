import type { Quota } from "../../base/access.ts";
import { toIso } from "../../base/time.ts";
import { periodEnd, periodName } from "./quota.ts";
import type { Records } from "./records.ts";

interface QuotaEvent {
  id: string;
  type: "quota.low" | "quota.exceeded";
  at: number;
  data: Record<string, unknown>;
}

export interface QuotaEventState {
  /** The ids of the last few events, so that each is raised once a period. */
  raised: string[];
  unsent: QuotaEvent[];
}

/** From this share of a quota on, it is low. */
export const LOW_QUOTA_SHARE = 0.8;
const IDS_KEPT = 6;

/** The `quota.low` and `quota.exceeded` events of one key or organization. Each is stored with the charge that caused it. */
export class QuotaEvents {
  readonly #records: Records;
  #isNew = false;

  constructor(records: Records) {
    this.#records = records;
  }

  note(
    subject: { keyId: string } | { organizationId: string; credits: number },
    { limit, period }: Quota,
    used: number,
    at: number,
    refused?: "refused",
  ): void {
    const isLow = limit > 0 && used >= limit * LOW_QUOTA_SHARE;
    if (!isLow && !refused) return;
    const types: QuotaEvent["type"][] = isLow ? ["quota.low"] : [];
    if (refused || used >= limit) types.push("quota.exceeded");
    const owner = "keyId" in subject ? `key_${subject.keyId}` : `organization_${subject.organizationId}`;
    for (const type of types) {
      const id = `${type.replace(".", "_")}_${owner}_${periodName(period, at)}`;
      const { raised, unsent } = this.#records.read("events") ?? { raised: [], unsent: [] };
      if (raised.includes(id)) continue;
      const data = { ...subject, limit, period, used, resetsAt: toIso(periodEnd(period, at)) };
      const state = { raised: [...raised, id].slice(-IDS_KEPT), unsent: [...unsent, { id, type, at, data }] };
      this.#records.write("events", state, null);
      this.#isNew = true;
    }
  }

  /** Whether an event was raised since this was last asked. */
  takeNews(): boolean {
    const isNew = this.#isNew;
    this.#isNew = false;
    return isNew;
  }

  get areWaiting(): boolean {
    return Boolean(this.#records.read("events")?.unsent.length);
  }

  async deliver(send: (events: QuotaEvent[]) => Promise<void>): Promise<void> {
    const sent = this.#records.read("events")?.unsent ?? [];
    if (sent.length === 0) return;
    await send(sent);
    const { raised, unsent } = this.#records.read("events") as QuotaEventState;
    this.#records.write("events", { raised, unsent: unsent.filter((event) => !sent.includes(event)) }, null);
  }
}
