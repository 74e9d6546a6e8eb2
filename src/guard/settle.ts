// After the call: its hold becomes its real cost.
import { settleIfPossible } from "../domain/billing/charges.ts";
import type { Settlement } from "../domain/billing/protocol.ts";
import type { Decision } from "./decide.ts";
import { noteQuotas } from "./key-limits.ts";

/** Only the first call for a decision does anything. With no `cost`, the hold stands. Never throws. */
export async function settleDecision(decision: Decision, cost: Settlement["cost"] | undefined): Promise<void> {
  const { receipt, facts } = decision;
  decision.receipt = undefined;
  if (cost !== undefined && decision.units !== undefined) decision.units = cost === "failed" ? 0 : cost;
  if (!receipt) return;
  const result = await settleIfPossible(facts.runtime, { receipt, cost: cost ?? receipt.units });
  if (result) noteQuotas(decision, receipt, result.balance, result.ownQuotaUsed);
}
