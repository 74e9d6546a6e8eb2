import { gt } from "drizzle-orm";
import { z } from "zod";
import { type Client, clientField } from "../../base/client.ts";
import { FORCE_ADVICE, fail } from "../../base/errors.ts";
import { textField } from "../../base/fields.ts";
import { inRanges } from "../../base/ip.ts";
import { actorId, type Caller } from "../../base/principal.ts";
import type { Settings } from "../../base/settings.ts";
import { DAY, MINUTE, toIso } from "../../base/time.ts";
import { confirmCaller, updateRules, waitForLeaseExpiry } from "../../storage/db/commit.ts";
import { listPage, type Page, type PageQuery } from "../../storage/db/paging.ts";
import { bans } from "../../storage/db/schema.ts";
import { newCallId } from "../../storage/objects.ts";
import type { Runtime } from "../../storage/runtime.ts";
import { type Actor, writeListings } from "./outbox.ts";
import type { Ban, Strike } from "./strikes.ts";
import { callLimiter, callLimiterOnce, type LimiterName } from "./stub.ts";

export const banRecord = z
  .object({ ip: z.string(), bannedUntil: z.string(), failedAttempts: z.int(), source: z.string(), reason: z.string() })
  .meta({ id: "Ban" });
export type BanRecord = z.output<typeof banRecord>;

export const banStatus = z
  .object({ banned: z.boolean(), bannedUntil: z.string().nullable() })
  .meta({ id: "BanStatus" });
export type BanStatus = z.output<typeof banStatus>;

export const newBan = z.strictObject({
  ip: clientField,
  minutes: z
    .number()
    .positive()
    .max((3650 * DAY) / MINUTE)
    .optional(),
  reason: textField(0, 500).nullish(),
});

export const failureReport = z.strictObject({ ip: clientField, source: textField(1, 64) });

export function addressLimiter(client: Client): LimiterName {
  return `address:${client.counted}`;
}

/** Why bans do not apply to a client, or undefined if they do. */
export function banExemption(settings: Settings, client: Client): string | undefined {
  if (!settings.bans.enabled) return "IP_BANNING_ENABLED is false";
  if (client.sharedByAllWorkers) return "it is shared by every other zone's Workers; ban one as worker:<zone>";
  return inRanges(settings.bans.exempt, client.address) ? "it is in BAN_EXEMPT" : undefined;
}

export function strikeOf({ bans: { threshold, durationMs } }: Settings, reporter: string | undefined): Strike {
  return { threshold, durationMs, reporter };
}

function toStatus(ban: Ban | undefined): BanStatus {
  return { banned: ban !== undefined, bannedUntil: toIso(ban?.until ?? null) };
}

function toActor({ principal, client }: Caller): Actor {
  return { id: actorId(principal), name: principal.name, ip: client.address.text };
}

export function listBans(runtime: Runtime, page: PageQuery): Promise<Page<BanRecord>> {
  return listPage(runtime, page, {
    table: bans,
    select: () => runtime.db.select().from(bans).$dynamic(),
    where: gt(bans.bannedUntil, Date.now()),
    orderBy: { bannedUntil: bans.bannedUntil, ip: bans.ip },
    descending: true,
    toItem: ({ changedAt: _, ...ban }) => ({ ...ban, bannedUntil: toIso(ban.bannedUntil) }),
  });
}

export async function addBan(
  runtime: Runtime,
  caller: Caller,
  { ip: client, minutes, reason }: z.output<typeof newBan>,
  force: boolean,
): Promise<BanRecord> {
  const exemption = banExemption(runtime.settings, client);
  if (exemption) fail("conflict", `This address cannot be banned: ${exemption}.`);
  if (client.counted === caller.client.counted && !force) {
    fail("conflict", `This would ban your own address.${FORCE_ADVICE}`);
  }
  const durationMs = minutes === undefined ? runtime.settings.bans.durationMs : Math.ceil(minutes * MINUTE);
  const { leaseMs, hasTrustedKeys } = await confirmCaller(runtime, caller);
  const ban = await callLimiterOnce(runtime, addressLimiter(client), (limiter) =>
    limiter.ban(client.counted, durationMs, reason || "Banned by an administrator", toActor(caller)),
  );
  // A trusted key asks only the objects of the addresses that the rules list.
  const listing = { ip: client.counted, at: ban.until - durationMs, ban };
  await (hasTrustedKeys
    ? updateRules(runtime, caller, [writeListings(runtime.db, [listing])])
    : waitForLeaseExpiry(leaseMs));
  const { until, failedAttempts, source } = ban;
  return { ip: client.counted, bannedUntil: toIso(until), failedAttempts, source, reason: ban.reason };
}

export async function liftBan(runtime: Runtime, caller: Caller, client: Client): Promise<void> {
  const { leaseMs } = await confirmCaller(runtime, caller);
  await callLimiterOnce(runtime, addressLimiter(client), (limiter) => limiter.lift(client.counted, toActor(caller)));
  // Isolates remember a ban for one lease.
  await waitForLeaseExpiry(leaseMs);
}

export async function readBanStatus(runtime: Runtime, client: Client): Promise<BanStatus> {
  if (banExemption(runtime.settings, client)) return toStatus(undefined);
  return toStatus(await callLimiter(runtime, addressLimiter(client), (limiter) => limiter.currentBan()));
}

export async function reportFailure(runtime: Runtime, client: Client, source: string): Promise<BanStatus> {
  if (banExemption(runtime.settings, client)) return toStatus(undefined);
  const strike = strikeOf(runtime.settings, source);
  const callId = newCallId();
  return toStatus(
    await callLimiter(runtime, addressLimiter(client), (limiter) => limiter.strike(client.counted, strike, callId)),
  );
}
