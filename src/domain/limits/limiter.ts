import { DurableObject } from "cloudflare:workers";
import type { QuotaPeriod } from "../../base/access.ts";
import { randomId } from "../../base/crypto.ts";
import type { Env } from "../../base/env.ts";
import { SECOND, withDeadline } from "../../base/time.ts";
import { type Actor, type BanEvent, deliver } from "./outbox.ts";
import type { ChargeRequest, ChargeResult, NamedWindow } from "./protocol.ts";
import { periodEnd, spendQuota, usedIn } from "./quota.ts";
import { Records } from "./records.ts";
import {
  activeBan,
  addStrike,
  type Ban,
  type BanState,
  banStateLapsesAt,
  type Strike,
  strikeCount,
} from "./strikes.ts";
import type { LeaseRequest, Permits } from "./window.ts";
import { WindowStore } from "./window-store.ts";

const OUTBOX_RETRY_MS = 10 * SECOND;
/** Long enough that a ban is normally listed when its call returns, short enough that D1 cannot fail the call. */
const OUTBOX_WAIT_MS = SECOND / 2;

/**
 * Holds the limits, quota and ban of one address, key or ephemeral key. Each method decides and
 * writes before its first await, so calls cannot interleave.
 */
export class Limiter extends DurableObject<Env> {
  readonly #records = new Records(this.ctx.storage.kv);
  readonly #windows = new WindowStore(this.#records);
  #lastNoticeAt = 0;
  /** When the alarm is known to be set for, which spares each call a read. */
  #alarmAt = 0;

  /** A call that repeats a `callId` is answered again, but nothing is counted twice. */
  async admit(request: ChargeRequest, lease?: LeaseRequest, callId?: string): Promise<ChargeResult> {
    const now = Date.now();
    if (this.#records.calls.has(callId)) return { window: request.window && this.#standing(request.window, now) };
    const { conduct, guesses } = request;
    const ban = conduct && activeBan(this.#records.read("conduct"), now);
    const countsGuesses = guesses && (ban ? ban.reported : guesses.always);
    const guessRefusal = countsGuesses ? this.#chargeGuess(guesses, now, callId && `${callId}:guess`) : undefined;
    const overlooked = ban?.reported && conduct?.overlookReportedBan && !guessRefusal;
    const barred = ban && !overlooked;
    const answer: ChargeResult = barred
      ? { refused: "banned", retryInMs: ban.until - now, reportedBan: ban.reported && !guessRefusal }
      : (guessRefusal ?? this.#charge(request, now, ban ? undefined : lease, callId));
    const wrote = (!answer.refused && (request.window || request.quota)) || (countsGuesses && guesses.miss);
    if (conduct?.strike && (barred || !answer.refused)) await this.#strike(conduct.ip, conduct.strike, now, callId);
    else if (wrote && now >= this.#alarmAt) await this.#ensureAlarm();
    return answer;
  }

  async giveBack(name: string, permits: Permits): Promise<void> {
    this.#windows.giveBack(name, permits);
  }

  async quotaUsed(period: QuotaPeriod): Promise<number> {
    return usedIn(this.#records.read("quota"), period, Date.now());
  }

  async currentBan(): Promise<Ban | undefined> {
    return activeBan(this.#records.read("conduct"), Date.now());
  }

  async strike(ip: string, strike: Strike, callId?: string): Promise<Ban | undefined> {
    await this.#strike(ip, strike, Date.now(), callId);
    return this.currentBan();
  }

  async ban(ip: string, durationMs: number, reason: string, actor: Actor): Promise<Ban> {
    const now = Date.now();
    const before = this.#records.read("conduct") ?? {};
    const ban = {
      until: now + durationMs,
      failedAttempts: strikeCount(before, now),
      source: "manual",
      reason,
      reported: false,
    };
    await this.#saveBanState({ ...before, ban }, { ip, action: "ban.create", actor, ban });
    return ban;
  }

  async lift(ip: string, actor: Actor): Promise<void> {
    if (this.#records.read("conduct")) await this.#saveBanState({}, { ip, action: "ban.lift", actor });
  }

  /** True for the first call only, and for its retries. */
  async spend(rememberUntil: number, callId?: string): Promise<boolean> {
    if (this.#records.read("spent")) return this.#records.calls.has(callId);
    this.#records.calls.add(callId, Date.now());
    this.#records.write("spent", true, rememberUntil);
    await this.#ensureAlarm();
    return true;
  }

  async isSpent(): Promise<boolean> {
    return this.#records.read("spent") ?? false;
  }

  override async alarm(): Promise<void> {
    await this.#deliverOutbox();
    const lifetimes = this.#records.lifetimes();
    const lapsed = lifetimes.filter(([, lapsesAt]) => lapsesAt <= Date.now());
    for (const [key] of lapsed) this.#records.delete(key);
    this.#alarmAt = 0;
    // An object that has ever written is billed until deleteAll().
    await (lapsed.length === lifetimes.length ? this.ctx.storage.deleteAll() : this.#scheduleAlarm());
  }

  /** Gives a refusal while the window is full, whether or not this credential is a miss. */
  #chargeGuess(
    { window, miss }: NonNullable<ChargeRequest["guesses"]>,
    now: number,
    callId?: string,
  ): ChargeResult | undefined {
    if (this.#records.calls.has(callId)) return undefined;
    const { admitted, remaining, resetInMs } = miss
      ? this.#windows.take(window, 1, now, undefined, callId)
      : this.#windows.peek(window, now);
    if (admitted) return undefined;
    return { refused: "rate_limited", tooManyGuesses: true, retryInMs: resetInMs, window: { remaining, resetInMs } };
  }

  /** Window and quota together: a request that either refuses uses up neither. */
  #charge({ window, quota, cost }: ChargeRequest, now: number, lease?: LeaseRequest, callId?: string): ChargeResult {
    const use = quota && this.#records.read("quota");
    if (quota && usedIn(use, quota.period, now) + cost > quota.limit) {
      const end = periodEnd(quota.period, now);
      return { refused: "quota_exceeded", retryInMs: end === null || cost > quota.limit ? undefined : end - now };
    }
    // With no window there is nothing to count, and the lease only says that no ban stands.
    let answer: ChargeResult = { permits: lease && { count: Infinity, stamp: 0 } };
    if (window) {
      const result = this.#windows.take(window, cost, now, lease, callId);
      const standing = { remaining: result.remaining, resetInMs: result.resetInMs };
      const retryInMs = cost > window.limit ? undefined : result.resetInMs;
      if (!result.admitted) return { refused: "rate_limited", retryInMs, window: standing };
      answer = { window: standing, permits: result.permits };
    }
    this.#records.calls.add(callId, now);
    if (quota) this.#records.write("quota", spendQuota(use, cost, now), null);
    return answer;
  }

  #standing(window: NamedWindow, now: number): ChargeResult["window"] {
    const { admitted, remaining, resetInMs } = this.#windows.peek(window, now);
    return { remaining: remaining + Number(admitted), resetInMs };
  }

  async #strike(ip: string, strike: Strike, now: number, callId: string | undefined): Promise<void> {
    const strikeId = callId && `${callId}:strike`;
    if (this.#records.calls.has(strikeId)) return;
    this.#records.calls.add(strikeId, now);
    const before = this.#records.read("conduct") ?? {};
    const after = addStrike(before, strike, now);
    if (after === before) return;
    const ban = after.ban === before.ban ? undefined : after.ban;
    await this.#saveBanState(
      after,
      ban && { ip, action: "ban.automatic", actor: { id: ban.source, name: null, ip }, ban },
    );
  }

  async #saveBanState(conduct: BanState, notice?: Omit<BanEvent, "id" | "at">): Promise<void> {
    this.#records.write("conduct", conduct, banStateLapsesAt(conduct));
    if (!notice) return this.#ensureAlarm();
    const now = Date.now();
    this.#lastNoticeAt = Math.max(now, this.#lastNoticeAt + 1);
    this.#records.write(
      "outbox",
      [...(this.#records.read("outbox") ?? []), { ...notice, id: randomId(), at: this.#lastNoticeAt }],
      null,
    );
    // Set with no await since the writes, so that all three commit together.
    await this.ctx.storage.setAlarm(now + OUTBOX_RETRY_MS);
    await withDeadline(this.#deliverOutbox(), OUTBOX_WAIT_MS).catch(() => {});
  }

  async #deliverOutbox(): Promise<void> {
    const sent = this.#records.read("outbox") ?? [];
    try {
      await deliver(this.env, sent);
    } catch {
      return; // Still in the outbox, which the alarm sends again.
    }
    const left = this.#records.read("outbox")?.filter((notice) => !sent.some(({ id }) => id === notice.id)) ?? [];
    if (left.length > 0) this.#records.write("outbox", left, null);
    else this.#records.delete("outbox");
  }

  /** Setting an alarm is billed as a written row, so an alarm that is already set is kept; it sets the next one when it fires. */
  async #ensureAlarm(): Promise<void> {
    this.#alarmAt = (await this.ctx.storage.getAlarm()) ?? 0;
    if (this.#alarmAt === 0) await this.#scheduleAlarm();
  }

  async #scheduleAlarm(): Promise<void> {
    const times = this.#records
      .lifetimes()
      .map(([key, lapsesAt]) => (key === "outbox" ? Date.now() + OUTBOX_RETRY_MS : lapsesAt));
    const next = Math.min(...times);
    if (next < Infinity) await this.ctx.storage.setAlarm(Math.max(next, Date.now()));
  }
}
