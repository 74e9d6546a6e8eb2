import { DurableObject } from "cloudflare:workers";
import type { Quota, QuotaPeriod } from "../../base/access.ts";
import { Batcher } from "../../base/batcher.ts";
import type { Env } from "../../base/env.ts";
import type { Account } from "../../base/principal.ts";
import { SECOND, withDeadline } from "../../base/time.ts";
import { databaseOf } from "../../storage/db/client.ts";
import { Ledger } from "../billing/ledger.ts";
import type {
  Balance,
  Settlement,
  SettlementResult,
  SharedCharge,
  SharedResult,
  UsageReport,
} from "../billing/protocol.ts";
import { saveReports } from "../billing/save-reports.ts";
import { markSettled } from "../billing/settled-holds.ts";
import { SharedLimits } from "../billing/shared-limits.ts";
import { raiseEvents } from "../webhooks/events.ts";
import { Alarm } from "./alarm.ts";
import { BanStore, OUTBOX_RETRY_MS } from "./ban-store.ts";
import { type Actor, deliver } from "./outbox.ts";
import type { ChargeRequest, ChargeResult } from "./protocol.ts";
import { correctQuota, quotaRetryInMs, spendQuota, usedIn } from "./quota.ts";
import { QuotaEvents } from "./quota-events.ts";
import { settlementId } from "./recent-calls.ts";
import { Records } from "./records.ts";
import { type Ban, isManual, type Strike } from "./strikes.ts";
import { stubOf } from "./stub.ts";
import type { LeaseRequest, Permits } from "./window.ts";
import { WindowStore } from "./window-store.ts";

/** For a call to another object or to D1. */
const CALL_TIMEOUT_MS = 5 * SECOND;
const MOST_WAITING_REPORTS = 5000;

/**
 * Holds the limits, quota and ban of one address, key, organization or ephemeral key. A method makes
 * its decision and its writes with no await between them, so calls cannot interleave.
 */
export class Limiter extends DurableObject<Env> {
  readonly #records = new Records(this.ctx.storage.kv);
  readonly #windows = new WindowStore(this.#records);
  readonly #alarm = new Alarm(this.ctx.storage, () => this.#nextDue());
  readonly #bans = new BanStore(this.#records, this.#alarm, (events) => deliver(this.env, events));
  readonly #events = new QuotaEvents(this.#records);
  readonly #ledger = new Ledger(this.#records);
  readonly #shared = new SharedLimits({
    records: this.#records,
    windows: this.#windows,
    ledger: this.#ledger,
    events: this.#events,
    chargeKey: ({ keyId, id }, request) =>
      withDeadline(stubOf({ env: this.env }, `key:${keyId}`).admit(request, undefined, id), CALL_TIMEOUT_MS),
  });
  #reports: Batcher<UsageReport, void> | undefined;

  /** A call that repeats a `callId` is answered again, but nothing is counted twice. */
  async admit(request: ChargeRequest, lease?: LeaseRequest, callId?: string): Promise<ChargeResult> {
    const now = Date.now();
    const { calls } = this.#records;
    const { conduct, guesses, window, quota } = request;
    if (calls.has(callId)) {
      const quotaUsed = quota && usedIn(this.#records.read("quota"), quota.period, now);
      return { window: window && this.#windows.standing(window, now), quotaUsed };
    }
    if (quota && callId && calls.has(settlementId(callId))) throw new Error("the caller gave this charge up");
    const ban = conduct && this.#bans.active(now);
    const countsGuesses = guesses && (ban ? ban.reported : guesses.always);
    const guessRefusal = countsGuesses ? this.#chargeGuess(guesses, now, callId && `${callId}:guess`) : undefined;
    const overlooked = conduct?.manualOnly
      ? ban && !isManual(ban)
      : ban?.reported && conduct?.overlookReportedBan && !guessRefusal;
    const barred = ban && !overlooked;
    const answer: ChargeResult = barred
      ? { refused: "banned", retryInMs: ban.until - now, reportedBan: ban.reported && !guessRefusal }
      : (guessRefusal ?? this.#charge(request, now, ban ? undefined : lease, callId));
    const wrote = (!answer.refused && window) || (countsGuesses && guesses.miss);
    if (conduct?.strike && (barred || !answer.refused))
      await this.#bans.strike(conduct.ip, conduct.strike, now, callId);
    else if (wrote && !this.#alarm.isKnownToBeSet(now)) await this.#alarm.ensure();
    if (quota) await this.#afterCharge();
    return answer;
  }

  /** On an organization's object. Repeats are answered as by `admit`. */
  async admitShared(request: SharedCharge): Promise<SharedResult> {
    const answer = await this.#shared.charge(request);
    await this.#records.stored();
    await this.#afterCharge();
    if (!this.#alarm.isKnownToBeSet(Date.now())) await this.#alarm.ensure();
    return answer;
  }

  /** Replaces a charge with the call's real cost, once. An organization's object then passes it on to the key's. */
  async settle(settlement: Settlement): Promise<SettlementResult> {
    const { receipt, cost, unconfirmed, handedOut } = settlement;
    const { id, at, units, keyId, ownQuota, billedTo } = receipt;
    const { calls } = this.#records;
    while (this.#shared.decided(id)) await this.#shared.decided(id);
    const realCost = cost === "failed" ? 0 : cost;
    const earlierCost = handedOut ? markSettled(this.ctx.storage.sql, this.#records, receipt, realCost) : undefined;
    if (earlierCost !== undefined && earlierCost !== realCost) return { settledAt: earlierCost };
    const isDue = earlierCost === undefined && !calls.has(settlementId(id)) && (!unconfirmed || calls.has(id));
    this.#records.rememberCall(settlementId(id), Date.now());

    if (!billedTo) {
      const ownQuotaUsed = ownQuota && this.#correctOwnQuota(keyId, ownQuota, isDue ? realCost - units : 0, at);
      await this.#afterCharge();
      // A key with no quota has an object only for its settled holds.
      if (handedOut && !ownQuota) await this.#alarm.ensure();
      return { ownQuotaUsed };
    }
    if (isDue) {
      this.#ledger.post(receipt, cost === "failed" ? -1 : 0, realCost - units);
      this.#shared.noteUse(receipt);
    }
    const balance = this.#ledger.balance(billedTo.quota, Date.now());
    await this.#afterCharge();
    if (!ownQuota) return { balance };
    const forKey = { ...settlement, receipt: { ...receipt, billedTo: undefined } };
    const own = await withDeadline(stubOf({ env: this.env }, `key:${keyId}`).settle(forKey), CALL_TIMEOUT_MS);
    return { balance, ownQuotaUsed: own.ownQuotaUsed };
  }

  async balance({ quota, credits }: Account): Promise<Balance> {
    return this.#ledger.balance(quota, Date.now(), credits);
  }

  /** Returns once D1 holds all the use that this organization has been charged. */
  async reportUsage(): Promise<void> {
    const collector = () => stubOf({ env: this.env }, "usage-collector");
    await this.#ledger.report((reports) => withDeadline(collector().collectUsage(reports), CALL_TIMEOUT_MS));
  }

  /** On the collector, which saves the reports of many organizations in one D1 write. It stores nothing itself. */
  collectUsage(reports: UsageReport[]): Promise<void> {
    this.#reports ??= new Batcher(
      (waiting) => withDeadline(saveReports(databaseOf(this.env.KEYWARD_DB), waiting), CALL_TIMEOUT_MS),
      { mostItems: MOST_WAITING_REPORTS, delayMs: () => 0 },
    );
    return this.#reports.add(reports);
  }

  async giveBack(name: string, permits: Permits): Promise<void> {
    this.#windows.giveBack(name, permits);
  }

  async quotaUsed(period: QuotaPeriod): Promise<number> {
    return usedIn(this.#records.read("quota"), period, Date.now());
  }

  async currentBan(): Promise<Ban | undefined> {
    return this.#bans.active(Date.now());
  }

  async strike(ip: string, strike: Strike, callId?: string): Promise<Ban | undefined> {
    await this.#bans.strike(ip, strike, Date.now(), callId);
    return this.currentBan();
  }

  ban(ip: string, durationMs: number, reason: string, actor: Actor): Promise<Ban> {
    return this.#bans.ban(ip, durationMs, reason, actor);
  }

  lift(ip: string, actor: Actor): Promise<void> {
    return this.#bans.lift(ip, actor);
  }

  /** True for the first call only, and for its retries. */
  async spend(rememberUntil: number, callId?: string): Promise<boolean> {
    if (this.#records.read("spent")) return this.#records.calls.has(callId);
    this.#records.calls.add(callId, Date.now());
    this.#records.write("spent", true, rememberUntil);
    await this.#alarm.ensure();
    return true;
  }

  async isSpent(): Promise<boolean> {
    return this.#records.read("spent") ?? false;
  }

  override async alarm(): Promise<void> {
    // What fails stays stored, and the next alarm sends it again.
    await Promise.allSettled([
      this.#bans.deliverOutbox(),
      this.#events.deliver((events) => raiseEvents(this.env, events)),
      this.reportUsage(),
    ]);
    const lifetimes = this.#records.lifetimes();
    const lapsed = lifetimes.filter(([, lapsesAt]) => lapsesAt <= Date.now());
    for (const [key] of lapsed) this.#records.delete(key);
    await (lapsed.length === lifetimes.length ? this.#alarm.deleteObject() : this.#alarm.schedule());
  }

  /** Gives a refusal while the window is full, whether or not this credential is a miss. */
  #chargeGuess(
    { window, miss }: NonNullable<ChargeRequest["guesses"]>,
    now: number,
    callId?: string,
  ): ChargeResult | undefined {
    if (this.#records.calls.has(callId)) return undefined;
    const full = this.#windows.lackOfRoom(window, 1, now);
    if (!full && miss) this.#windows.take(window, 1, now, undefined, callId);
    return full && { refused: "rate_limited", tooManyGuesses: true, retryInMs: full.resetInMs, window: full };
  }

  /** Window and quota together: a request that either refuses uses up neither. */
  #charge(request: ChargeRequest, now: number, lease?: LeaseRequest, callId?: string): ChargeResult {
    const { window, quota, cost, windowCost = cost, keyId } = request;
    const use = quota && this.#records.read("quota");
    const used = quota ? usedIn(use, quota.period, now) : 0;
    if (quota && cost > 0 && used + cost > quota.limit) {
      if (keyId) this.#events.note({ keyId }, quota, used, now, "refused");
      return { refused: "quota_exceeded", retryInMs: quotaRetryInMs(quota, cost, now), quotaUsed: used };
    }
    // With no window there is nothing to count, and the lease only says that no ban stands.
    let answer: ChargeResult = { permits: lease && { count: Infinity, stamp: 0 } };
    if (window && windowCost === 0) {
      const full = this.#windows.lackOfRoom(window, 1, now);
      return full ? { refused: "rate_limited", retryInMs: full.resetInMs, window: full } : {};
    }
    if (window) {
      const result = this.#windows.take(window, windowCost, now, lease, callId);
      const standing = { remaining: result.remaining, resetInMs: result.resetInMs };
      const retryInMs = windowCost > window.limit ? undefined : result.resetInMs;
      if (!result.admitted) return { refused: "rate_limited", retryInMs, window: standing, quotaUsed: quota && used };
      answer = { window: standing, permits: result.permits };
    }
    this.#records.calls.add(callId, now);
    if (!quota) return answer;
    this.#records.rememberCall(callId, now);
    this.#records.write("quota", spendQuota(use, cost, now), null);
    if (keyId && !request.provisional) this.#events.note({ keyId }, quota, used + cost, now);
    return { ...answer, quotaUsed: used + cost };
  }

  /** Gives the use of the present period. */
  #correctOwnQuota(keyId: string, quota: Quota, change: number, at: number): number {
    const before = this.#records.read("quota");
    const use = before && correctQuota(before, change, at);
    if (use && change !== 0) this.#records.write("quota", use, null);
    const used = usedIn(use, quota.period, Date.now());
    this.#events.note({ keyId }, quota, used, Date.now());
    return used;
  }

  /** Sets the alarm for all that a charge or a settlement leaves to do. */
  async #afterCharge(): Promise<void> {
    const now = Date.now();
    const due = Math.min(
      this.#events.takeNews() ? now : Infinity,
      now + this.#ledger.reportDueInMs,
      this.#records.takeArchiveLapse(),
    );
    if (due < Infinity) await this.#alarm.noLaterThan(due);
  }

  #nextDue(): number {
    const now = Date.now();
    const times = this.#records
      .lifetimes()
      .map(([key, lapsesAt]) => (key === "outbox" ? now + OUTBOX_RETRY_MS : lapsesAt));
    const retryInMs = Math.min(this.#ledger.reportDueInMs, this.#events.areWaiting ? OUTBOX_RETRY_MS : Infinity);
    return times.reduce((soonest, time) => Math.min(soonest, time), now + retryInMs);
  }
}
