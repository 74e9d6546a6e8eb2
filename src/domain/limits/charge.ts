import { BoundedMap } from "../../base/bounded-map.ts";
import { sleep } from "../../base/time.ts";
import { inBackground, perIsolate, type Runtime } from "../../storage/runtime.ts";
import type { Answer, NamedWindow, Order } from "./protocol.ts";
import { askLimiter, type Subject } from "./stub.ts";
import { EXACT_LIMIT } from "./window.ts";

/** An object's answer, with its waits as times on this isolate's clock. */
export interface Outcome {
  refused?: Answer["refused"];
  retryAt?: number;
  reportedBan?: boolean;
  tooManyGuesses?: boolean;
  window?: { remaining: number; resetAt: number };
}

export interface Terms {
  /** The end of the snapshot's lease. Writers wait for that, so no permit or remembered refusal outlives it. */
  freshUntil: number;
  /** Only a verified credential may use or ask for permits; a guess always reaches the object. */
  verified: boolean;
  /** Keeps permits to the key that asked for them, so that a right guess cannot use another's and skip the object. */
  guessableKeyId?: string | null;
}

interface Block {
  granted: number;
  left: number;
  until: number;
  window: Outcome["window"];
}

interface Pool {
  block?: Block;
  lastAskedAt: number;
  /** While one request fetches a block, the others ask for themselves only. */
  renewingUntil: number;
}

const SUBJECTS_REMEMBERED = 10_000;
const FIRST_BLOCK = 16;

const memoryOf = perIsolate(() => ({
  pools: new BoundedMap<Pool>(SUBJECTS_REMEMBERED),
  refusals: new BoundedMap<{ outcome: Outcome; until: number }>(SUBJECTS_REMEMBERED),
}));

/** Includes the limit, so that an edited limit starts afresh. */
function meterName(subject: Subject, window: NamedWindow | undefined): string {
  return window ? `${subject} ${window.name} ${window.limit} ${window.windowMs}` : `${subject} -`;
}

function recall(runtime: Runtime, name: string): Outcome | undefined {
  const remembered = memoryOf(runtime).refusals.get(name);
  return remembered && Date.now() < remembered.until ? remembered.outcome : undefined;
}

export function recallBan(runtime: Runtime, subject: Subject): Outcome | undefined {
  return recall(runtime, subject);
}

export function recallLimit(runtime: Runtime, subject: Subject, window: NamedWindow | undefined): Outcome | undefined {
  return recall(runtime, meterName(subject, window));
}

function toOutcome({ refused, retryInMs, reportedBan, tooManyGuesses, window }: Answer, now: number): Outcome {
  return {
    refused,
    reportedBan,
    tooManyGuesses,
    retryAt: retryInMs === undefined ? undefined : now + retryInMs,
    window: window && { remaining: window.remaining, resetAt: now + window.resetInMs },
  };
}

async function ask(runtime: Runtime, subject: Subject, order: Order, terms: Terms, wanted: number) {
  const askedAt = Date.now();
  const lease = wanted > 0 ? { wanted, ms: terms.freshUntil - askedAt } : undefined;
  const answer = await askLimiter(runtime, subject, (limiter) => limiter.admit(order, lease));
  const outcome = toOutcome(answer, Date.now());
  // A refusal of a dearer call says nothing about a cheaper one.
  if (answer.refused && order.cost === 1) {
    const until = Math.min(terms.freshUntil, askedAt + (answer.retryInMs ?? Infinity));
    const window = answer.tooManyGuesses ? order.guesses?.window : order.window;
    const name = answer.refused === "banned" ? subject : meterName(subject, window);
    memoryOf(runtime).refusals.set(name, { outcome, until });
  }
  return { outcome, permits: answer.permits };
}

async function returnUnused(runtime: Runtime, subject: Subject, name: string, block: Block, stamp: number) {
  await sleep(block.until - Date.now());
  const count = block.left;
  // Ended by hand as well, since a timer can fire before the clock reads `until`.
  block.until = 0;
  if (count > 0) await askLimiter(runtime, subject, (limiter) => limiter.giveBack(name, { stamp, count }));
}

/** Twice what the last block served, and nothing for a subject that this isolate has not seen within a lease. */
function permitsWanted(runtime: Runtime, { block, lastAskedAt, renewingUntil }: Pool, now: number): number {
  if (now < renewingUntil || now - lastAskedAt > runtime.settings.leaseMs * 2) return 0;
  return Math.max(FIRST_BLOCK, block && block.granted < Infinity ? 2 * (block.granted - block.left) : 0);
}

async function askForBlock(runtime: Runtime, subject: Subject, order: Order, terms: Terms, pool: Pool) {
  const now = Date.now();
  const wanted = now < terms.freshUntil ? permitsWanted(runtime, pool, now) : 0;
  pool.lastAskedAt = now;
  if (wanted > 0) pool.renewingUntil = terms.freshUntil;
  const { outcome, permits } = await ask(runtime, subject, order, terms, wanted);
  if (wanted > 0) pool.renewingUntil = 0;
  if (permits) {
    pool.block = { granted: permits.count, left: permits.count, until: terms.freshUntil, window: outcome.window };
    if (order.window)
      inBackground(runtime, returnUnused(runtime, subject, order.window.name, pool.block, permits.stamp));
  }
  return outcome;
}

/** Charges a subject, from leased permits where it can, and otherwise with one call to its object. */
export async function charge(runtime: Runtime, subject: Subject, order: Order, terms: Terms): Promise<Outcome> {
  const leasable =
    terms.verified && !order.quota && order.cost === 1 && (order.window?.limit ?? Infinity) > EXACT_LIMIT;
  if (!leasable) return (await ask(runtime, subject, order, terms, 0)).outcome;

  const { pools } = memoryOf(runtime);
  const name = meterName(subject, order.window) + (terms.guessableKeyId ?? "");
  let pool = pools.get(name);
  if (!pool) {
    pool = { lastAskedAt: 0, renewingUntil: 0 };
    pools.set(name, pool);
  }
  const { block } = pool;
  if (!block || block.left === 0 || Date.now() >= block.until) return askForBlock(runtime, subject, order, terms, pool);
  block.left--;
  const { window } = block;
  return { window: window && { remaining: window.remaining - (block.granted - block.left), resetAt: window.resetAt } };
}
