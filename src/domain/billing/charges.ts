// The isolate's side of a charge that may be corrected later.

import { SECOND, sleep } from "../../base/time.ts";
import { inBackground, type Runtime } from "../../storage/runtime.ts";
import { REMEMBERED_MS } from "../limits/recent-calls.ts";
import { callLimiter, type LimiterName } from "../limits/stub.ts";
import type { Receipt, Settlement, SettlementResult } from "./protocol.ts";

const LATE_PAUSES_MS = [SECOND, 3 * SECOND];
/** A try that arrived after the object had forgotten an earlier one would count twice. */
const LATEST_TRY_MS = REMEMBERED_MS - 5 * SECOND;

function payerOf({ billedTo, keyId }: Receipt): LimiterName {
  return billedTo ? `organization:${billedTo.organizationId}` : `key:${keyId}`;
}

export function settle(runtime: Runtime, settlement: Settlement): Promise<SettlementResult> {
  return callLimiter(runtime, payerOf(settlement.receipt), (limiter) => limiter.settle(settlement));
}

async function settleLate(
  runtime: Runtime,
  settlement: Settlement,
  pausesMs: number[],
  firstTryAt: number,
): Promise<void> {
  let cause: unknown;
  for (const pauseMs of pausesMs) {
    await sleep(pauseMs);
    if (Date.now() - firstTryAt > LATEST_TRY_MS) break;
    try {
      return void (await settle(runtime, settlement));
    } catch (error) {
      cause = error;
    }
  }
  throw new Error("a charge could not be settled, so its hold stands", { cause });
}

/** For a call that has been answered, so that a fault here must not fail it. If every try fails, the hold stands. */
export async function settleIfPossible(
  runtime: Runtime,
  settlement: Settlement,
): Promise<SettlementResult | undefined> {
  const firstTryAt = Date.now();
  const settling = settle(runtime, settlement).catch(() => {
    inBackground(runtime, settleLate(runtime, settlement, LATE_PAUSES_MS, firstTryAt));
    return undefined;
  });
  // The client may hang up at any moment, which would cancel the call.
  runtime.execution.waitUntil(settling);
  return settling;
}

/** Takes back a charge that may have been made, for a request that is refused all the same. */
export function cancelCharge(runtime: Runtime, receipt: Receipt): void {
  if (!receipt.billedTo && !receipt.ownQuota) return;
  inBackground(
    runtime,
    settleLate(runtime, { receipt, cost: "failed", unconfirmed: true }, [0, ...LATE_PAUSES_MS], Date.now()),
  );
}
