import { randomId } from "../../base/crypto.ts";
import { SECOND, withDeadline } from "../../base/time.ts";
import type { Alarm } from "./alarm.ts";
import type { Actor, BanEvent } from "./outbox.ts";
import type { Records } from "./records.ts";
import {
  activeBan,
  addStrike,
  type Ban,
  type BanState,
  banStateLapsesAt,
  MANUAL_SOURCE,
  type Strike,
  strikeCount,
} from "./strikes.ts";

export const OUTBOX_RETRY_MS = 10 * SECOND;
/** Long enough that a ban is normally listed when its call returns, short enough that D1 cannot fail the call. */
const OUTBOX_WAIT_MS = SECOND / 2;

/** An address's strikes and ban, inside its Durable Object, and the outbox that copies its bans to D1. */
export class BanStore {
  readonly #records: Records;
  readonly #alarm: Alarm;
  readonly #deliver: (events: BanEvent[]) => Promise<void>;
  #lastNoticeAt = 0;

  constructor(records: Records, alarm: Alarm, deliver: (events: BanEvent[]) => Promise<void>) {
    this.#records = records;
    this.#alarm = alarm;
    this.#deliver = deliver;
  }

  active(now: number): Ban | undefined {
    return activeBan(this.#records.read("conduct"), now);
  }

  async ban(ip: string, durationMs: number, reason: string, actor: Actor): Promise<Ban> {
    const now = Date.now();
    const before = this.#records.read("conduct") ?? {};
    const ban = {
      until: now + durationMs,
      failedAttempts: strikeCount(before, now),
      source: MANUAL_SOURCE,
      reason,
      reported: false,
    };
    await this.#save({ ...before, ban }, { ip, action: "ban.create", actor, ban });
    return ban;
  }

  async lift(ip: string, actor: Actor): Promise<void> {
    if (this.#records.read("conduct")) await this.#save({}, { ip, action: "ban.lift", actor });
  }

  async strike(ip: string, strike: Strike, now: number, callId: string | undefined): Promise<void> {
    const strikeId = callId && `${callId}:strike`;
    if (this.#records.calls.has(strikeId)) return;
    this.#records.calls.add(strikeId, now);
    const before = this.#records.read("conduct") ?? {};
    const after = addStrike(before, strike, now);
    if (after === before) return;
    const ban = after.ban === before.ban ? undefined : after.ban;
    await this.#save(after, ban && { ip, action: "ban.automatic", actor: { id: ban.source, name: null, ip }, ban });
  }

  async #save(conduct: BanState, notice?: Omit<BanEvent, "id" | "at">): Promise<void> {
    this.#records.write("conduct", conduct, banStateLapsesAt(conduct));
    if (!notice) return this.#alarm.ensure();
    const now = Date.now();
    this.#lastNoticeAt = Math.max(now, this.#lastNoticeAt + 1);
    this.#records.write(
      "outbox",
      [...(this.#records.read("outbox") ?? []), { ...notice, id: randomId(), at: this.#lastNoticeAt }],
      null,
    );
    await this.#alarm.set(now + OUTBOX_RETRY_MS);
    await withDeadline(this.deliverOutbox(), OUTBOX_WAIT_MS).catch(() => {});
  }

  async deliverOutbox(): Promise<void> {
    const sent = this.#records.read("outbox") ?? [];
    try {
      await this.#deliver(sent);
    } catch {
      return; // Still in the outbox, which the alarm sends again.
    }
    const left = this.#records.read("outbox")?.filter((notice) => !sent.some(({ id }) => id === notice.id)) ?? [];
    if (left.length > 0) this.#records.write("outbox", left, null);
    else this.#records.delete("outbox");
  }
}
