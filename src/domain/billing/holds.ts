// A hold that verify hands out is its own receipt, signed. So making one stores nothing, and one that is never settled needs no clearing up.
import { z } from "zod";
import { hmacHex, sameDigest, utf8 } from "../../base/crypto.ts";
import { fail } from "../../base/errors.ts";
import { unitsField } from "../../base/fields.ts";
import type { Runtime } from "../../storage/runtime.ts";
import { settle } from "./charges.ts";
import type { Receipt } from "./protocol.ts";
import { HOLD_LIFETIME_MS } from "./settled-holds.ts";

export const settleRequest = z.strictObject({ holdId: z.string().trim().min(1).max(1024), cost: unitsField });
export const settledHold = z.object({ cost: z.int() }).meta({ id: "SettledHold" });

const MAC_DIGITS = 32;

async function macOf({ settings }: Runtime, payload: string): Promise<string> {
  return (await hmacHex(settings.salt, `hold ${payload}`)).slice(0, MAC_DIGITS);
}

export async function holdIdOf(runtime: Runtime, receipt: Receipt): Promise<string> {
  const payload = utf8(JSON.stringify(receipt)).toBase64({ alphabet: "base64url", omitPadding: true });
  return `hold_${await macOf(runtime, payload)}${payload}`;
}

async function receiptIn(runtime: Runtime, holdId: string): Promise<Receipt> {
  const [, mac = "", payload = ""] = new RegExp(`^hold_(.{${MAC_DIGITS}})(.+)$`).exec(holdId) ?? [];
  if (!sameDigest(mac, await macOf(runtime, payload))) fail("not_found", "No hold has this id.");
  return JSON.parse(new TextDecoder().decode(Uint8Array.fromBase64(payload, { alphabet: "base64url" })));
}

/** Repeating it with the same cost changes nothing, so a server may retry. */
export async function settleHold(
  runtime: Runtime,
  { holdId, cost }: z.output<typeof settleRequest>,
): Promise<z.output<typeof settledHold>> {
  const receipt = await receiptIn(runtime, holdId);
  if (Date.now() > receipt.at + HOLD_LIFETIME_MS) {
    fail("conflict", "This hold is more than a day old, and can no longer be settled.");
  }
  const { settledAt } = await settle(runtime, { receipt, cost, handedOut: true });
  return settledAt === undefined ? { cost } : fail("conflict", `This hold was already settled, at ${settledAt}.`);
}
