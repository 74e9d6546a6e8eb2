import type { ChargeRequest, ChargeResult, NamedWindow, WindowStanding } from "../limits/protocol.ts";
import { quotaRetryInMs } from "../limits/quota.ts";
import type { QuotaEvents } from "../limits/quota-events.ts";
import { settlementId } from "../limits/recent-calls.ts";
import type { Records } from "../limits/records.ts";
import type { WindowStore } from "../limits/window-store.ts";
import type { Ledger } from "./ledger.ts";
import type { Receipt, SharedCharge, SharedResult } from "./protocol.ts";

interface Parts {
  records: Records;
  windows: WindowStore;
  ledger: Ledger;
  events: QuotaEvents;
  /** Charges a key's own object. Safe to repeat. */
  chargeKey(receipt: Receipt, request: ChargeRequest): Promise<ChargeResult>;
}

/** A request for which there is room here, and whose key's own object is being asked. */
interface Reservation {
  request: SharedCharge;
  decided: Promise<unknown>;
}

/**
 * Decides the limits that keys share, inside an organization's Durable Object. A key's own limits live in
 * another object, so room is reserved here while that one is asked. A request that fits only if a reservation
 * falls through waits to see. So a refusal by either object uses up nothing, and refuses no other request.
 */
export class SharedLimits {
  readonly #parts: Parts;
  /** In memory only: after a crash the caller repeats the call, and the key's object knows its id. */
  readonly #reservations = new Map<string, Reservation>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Resolves once this call holds no reservation. */
  decided(callId: string): Promise<unknown> | undefined {
    return this.#reservations.get(callId)?.decided;
  }

  async charge(request: SharedCharge): Promise<SharedResult> {
    const { records, chargeKey } = this.#parts;
    const { receipt, own } = request;
    for (;;) {
      if (records.calls.has(receipt.id)) return this.#repeat(request);
      if (records.calls.has(settlementId(receipt.id))) throw new Error("the caller gave this charge up");
      const others = [...this.#reservations.values()];
      if (!this.#reservations.has(receipt.id)) {
        if (!this.#refusal(request, others)) break;
        const refusal = this.#refusal(request, []);
        if (refusal) return this.#refuse(request, refusal);
      }
      await Promise.race(others.map(({ decided }) => decided));
    }
    if (!own) return this.#commit(request);

    const { promise: decided, resolve } = Promise.withResolvers<void>();
    this.#reservations.set(receipt.id, { request, decided });
    try {
      const answer = await chargeKey(receipt, own);
      return {
        ...(answer.refused ? { windows: [], balance: this.#balance(request) } : this.#commit(request)),
        own: answer,
      };
    } finally {
      this.#reservations.delete(receipt.id);
      resolve();
    }
  }

  #balance({ receipt: { billedTo, at }, credits }: SharedCharge): SharedResult["balance"] {
    return billedTo && this.#parts.ledger.balance(billedTo.quota, at, credits);
  }

  #refusal({ receipt, windows, credits }: SharedCharge, reserved: Reservation[]): SharedResult | undefined {
    const { billedTo, at, units } = receipt;
    const quota = billedTo?.quota;
    if (quota && units > 0) {
      const held = reserved.reduce(
        (sum, { request }) => sum + (request.receipt.billedTo ? request.receipt.units : 0),
        0,
      );
      if (held + units > this.#parts.ledger.available(quota, at, credits)) {
        return { refused: "quota_exceeded", retryInMs: quotaRetryInMs(quota, units, at), windows: [] };
      }
    }
    for (const [index, window] of windows.entries()) {
      const held = reserved.filter(({ request }) => request.windows.some(({ name }) => name === window.name)).length;
      const full = this.#parts.windows.lackOfRoom(window, held + 1, Date.now());
      if (!full) continue;
      const standings = windows.map((other) => (other === window ? full : undefined));
      return { refused: "rate_limited", retryInMs: full.resetInMs, fullWindow: index, windows: standings };
    }
    return undefined;
  }

  #refuse(request: SharedCharge, refusal: SharedResult): SharedResult {
    if (refusal.refused === "quota_exceeded") this.noteUse(request.receipt, "refused");
    return { ...refusal, balance: this.#balance(request) };
  }

  #commit(request: SharedCharge): SharedResult {
    const now = Date.now();
    return this.#parts.records.gather(now, () => this.#count(request, now));
  }

  #count(request: SharedCharge, now: number): SharedResult {
    const { records, ledger, windows } = this.#parts;
    const { receipt, credits, provisional } = request;
    records.rememberCall(receipt.id, now);
    const count = (window: NamedWindow): WindowStanding => {
      const { admitted, remaining, resetInMs } = windows.take(window, 1, now);
      // Requests under a plan that was just raised can fill a reserved place. This one must still be counted.
      if (!admitted) windows.take({ ...window, limit: Number.MAX_SAFE_INTEGER }, 1, now);
      return { remaining, resetInMs };
    };
    const standings = request.windows.map(count);
    ledger.post(receipt, 1, receipt.units, credits);
    if (!provisional) this.noteUse(receipt);
    return { windows: standings, balance: this.#balance(request) };
  }

  async #repeat(request: SharedCharge): Promise<SharedResult> {
    const { windows, chargeKey } = this.#parts;
    const own = request.own && (await chargeKey(request.receipt, request.own));
    return {
      windows: request.windows.map((window) => windows.standing(window, Date.now())),
      balance: this.#balance(request),
      own: own?.refused ? undefined : own,
    };
  }

  /** Raises the quota events that are due. */
  noteUse({ billedTo, at }: Receipt, refused?: "refused"): void {
    if (!billedTo?.quota) return;
    const { organizationId, quota } = billedTo;
    const { used, credits } = this.#parts.ledger.balance(quota, at);
    this.#parts.events.note({ organizationId, credits }, quota, used, at, refused);
  }
}
