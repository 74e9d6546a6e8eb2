// The isolate's side of a charge that may be corrected later.
import { SECOND, sleep } from "../../base/time.ts";
import { inBackground, type Runtime } from "../../storage/runtime.ts";
import { callLimiter, type LimiterName } from "../limits/stub.ts";
import type { Receipt, Settlement, SettlementResult } from "./protocol.ts";

/** In all, shorter than the time for which an object remembers a call's id. */
const LATE_TRIES_MS = [SECOND, 3 * SECOND];

function payerOf({ billedTo, keyId }: Receipt): LimiterName {
  return billedTo ? `organization:${billedTo.organizationId}` : `key:${keyId}`;
}

export function settle(runtime: Runtime, settlement: Settlement): Promise<SettlementResult> {
  return callLimiter(runtime, payerOf(settlement.receipt), (limiter) => limiter.settle(settlement));
}

async function settleLate(runtime: Runtime, settlement: Settlement, [pauseMs, ...later]: number[]): Promise<void> {
  await sleep(pauseMs ?? 0);
  await settle(runtime, settlement).catch((error: unknown) => {
    if (later.length === 0) throw error;
    return settleLate(runtime, settlement, later);
  });
}

/** For a call that has been answered, so that a fault here must not fail it. If every try fails, the hold stands. */
export async function settleIfPossible(
  runtime: Runtime,
  settlement: Settlement,
): Promise<SettlementResult | undefined> {
  const settling = settle(runtime, settlement).catch(() => {
    inBackground(runtime, settleLate(runtime, settlement, LATE_TRIES_MS));
    return undefined;
  });
  // The client may hang up at any moment, which would cancel the call.
  runtime.execution.waitUntil(settling);
  return settling;
}

/** Takes back a charge that may have been made, for a request that is refused all the same. */
export function cancelCharge(runtime: Runtime, receipt: Receipt): void {
  if (!receipt.billedTo && !receipt.ownQuota) return;
  inBackground(runtime, settleLate(runtime, { receipt, cost: "failed", unconfirmed: true }, [0, ...LATE_TRIES_MS]));
}
