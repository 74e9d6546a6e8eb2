import { SECOND } from "../../base/time.ts";
import type { NamedWindow, WindowStanding } from "./protocol.ts";
import type { Records } from "./records.ts";
import {
  giveBack,
  type LeaseRequest,
  lapsesAt,
  liveLog,
  type Permits,
  record,
  take,
  totalOf,
  type WindowLog,
  type WindowResult,
} from "./window.ts";

/** Units stored in advance, which requests use up in memory. */
interface Reserve {
  /** The true log. The stored one counts the whole reserve as used. */
  log: WindowLog;
  left: number;
  until: number;
  timer: ReturnType<typeof setTimeout>;
}

const RESERVE_MS = SECOND;
/** The true count is stored this long after a reserve ends, unless a request has stored it first. On a busy window one has. */
const SETTLE_DELAY_MS = SECOND / 2;
/** A timer keeps the object awake and billed, which below this many requests in RESERVE_MS costs more than the writes. */
const BUSY_REQUESTS = 4;
const LARGEST_RESERVE = 100;

function reserveSize(log: WindowLog, limit: number, now: number): number {
  const size = Math.min(LARGEST_RESERVE, Math.floor(limit / 100));
  return size > 1 && totalOf(liveLog(log, RESERVE_MS, now)) >= BUSY_REQUESTS ? size : 0;
}

/**
 * A subject's windows. Storage always counts at least what was admitted, so no restart lets a limit be passed.
 * A durable write is half the cost of a check, so a busy window stores up to 1% of its limit in advance and
 * stores the true count once it is quiet. Only a crash before that leaves the window short.
 */
export class WindowStore {
  readonly #records: Records;
  readonly #reserves = new Map<string, Reserve>();

  constructor(records: Records) {
    this.#records = records;
  }

  take(window: NamedWindow, cost: number, now: number, lease?: LeaseRequest, callId?: string): WindowResult {
    const { name, limit } = window;
    const result = take(this.#logFor(window, now), window, cost, now, lease);
    if (!result.admitted) return result;
    this.#records.calls.add(callId, now);
    const reserve = this.#reserves.get(name);
    if (reserve && now <= reserve.until && cost <= reserve.left && !result.permits) {
      reserve.left -= cost;
      reserve.log = result.log;
      return result;
    }
    const size = result.permits ? 0 : reserveSize(result.log, limit, now);
    if (size > 0) this.#storeWithReserve(window, result.log, size, now + RESERVE_MS);
    else this.#store(name, result.log);
    return result;
  }

  /** Undefined if `cost` more units would fit. */
  lackOfRoom(window: NamedWindow, cost: number, now: number): WindowStanding | undefined {
    const log = this.#logFor(window, now);
    // Lapsed entries only make room, so most calls need not look for them.
    if ((log ? totalOf(log) : 0) + cost <= window.limit) return undefined;
    const { admitted, remaining, resetInMs } = take(log, window, cost, now);
    return admitted ? undefined : { remaining, resetInMs };
  }

  standing(window: NamedWindow, now: number): WindowStanding {
    const { admitted, remaining, resetInMs } = take(this.#logFor(window, now), window, 1, now);
    return { remaining: remaining + Number(admitted), resetInMs };
  }

  giveBack(name: string, permits: Permits): void {
    const log = this.#logOf(name);
    if (log) this.#store(name, giveBack(log, permits));
  }

  /** A log that is judged under a new length is stored under it, or it would be deleted before the wait that it gave. */
  #logFor({ name, windowMs }: NamedWindow, now: number): WindowLog | undefined {
    const log = this.#logOf(name);
    if (!log || log.windowMs === windowMs) return log;
    const resized = liveLog(log, windowMs, now);
    this.#store(name, resized);
    return resized;
  }

  #logOf(name: string): WindowLog | undefined {
    return this.#reserves.get(name)?.log ?? this.#records.read(`window:${name}`);
  }

  #store(name: string, log: WindowLog): void {
    const reserve = this.#reserves.get(name);
    if (reserve) clearTimeout(reserve.timer);
    this.#reserves.delete(name);
    this.#records.write(`window:${name}`, log, lapsesAt(log));
  }

  #storeWithReserve({ name, limit }: NamedWindow, log: WindowLog, size: number, until: number): void {
    const padded = { ...log, times: [...log.times], counts: [...log.counts] };
    record(padded, limit, until, size);
    this.#store(name, padded);
    const reserve: Reserve = {
      log,
      left: size,
      until,
      timer: setTimeout(() => this.#store(name, reserve.log), RESERVE_MS + SETTLE_DELAY_MS),
    };
    this.#reserves.set(name, reserve);
  }
}
