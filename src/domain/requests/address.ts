import { and, eq, gt } from "drizzle-orm";
import type { Client } from "../../base/client.ts";
import { toIso } from "../../base/time.ts";
import { bans } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { checkAddress } from "../network/ip-rules.ts";

/** From D1's list of bans: asking the address's own object would create it near the administrator. */
export async function readAddressStanding(
  runtime: Runtime,
  { address, counted }: Client,
): Promise<{ allowed: boolean; bannedUntil: string | null }> {
  const current = and(eq(bans.ip, counted), gt(bans.bannedUntil, Date.now()));
  const [{ allowed }, [ban]] = await Promise.all([
    checkAddress(runtime, address),
    query(runtime, runtime.db.select({ until: bans.bannedUntil }).from(bans).where(current)),
  ]);
  return { allowed, bannedUntil: toIso(ban?.until ?? null) };
}
