import { BoundedMap } from "../../base/bounded-map.ts";
import { sleep } from "../../base/time.ts";
import { newCallId } from "../../storage/objects.ts";
import { inBackground, perIsolate, type Runtime } from "../../storage/runtime.ts";
import type { ChargeRequest, ChargeResult, NamedWindow } from "./protocol.ts";
import { callLimiter, callLimiterOnce, type LimiterName } from "./stub.ts";
import { EXACT_LIMIT } from "./window.ts";

/** An object's answer, with its waits as times on this isolate's clock. */
export interface ChargeOutcome {
  refused?: ChargeResult["refused"];
  retryAt?: number;
  reportedBan?: boolean;
  tooManyGuesses?: boolean;
  window?: { remaining: number; resetAt: number };
  quotaUsed?: number;
}

export interface LeaseOptions {
  /** The end of the snapshot's lease. Writers wait for that, so no permit or remembered refusal outlives it. */
  freshUntil: number;
  /** Only a verified credential may use or ask for permits; a guess always reaches the object. */
  verified: boolean;
  /** Keeps permits to the key that asked for them, so that a right guess cannot use another's and skip the object. */
  guessableKeyId?: string | null;
  /** For a charge that may be settled later, under this id. */
  callId?: string;
}

interface Block {
  granted: number;
  left: number;
  until: number;
  window: ChargeOutcome["window"];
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
  refusals: new BoundedMap<{ outcome: ChargeOutcome; until: number }>(SUBJECTS_REMEMBERED),
}));

/** Includes the limit, so that nothing cached applies once the limit is edited. */
function limitCacheKey(subject: LimiterName, window: NamedWindow | undefined): string {
  return window ? `${subject} ${window.name} ${window.limit} ${window.windowMs}` : `${subject} -`;
}

function recall(runtime: Runtime, name: string): ChargeOutcome | undefined {
  const remembered = memoryOf(runtime).refusals.get(name);
  return remembered && Date.now() < remembered.until ? remembered.outcome : undefined;
}

export function cachedBanOutcome(runtime: Runtime, subject: LimiterName): ChargeOutcome | undefined {
  return recall(runtime, subject);
}

export function cachedLimitRefusal(
  runtime: Runtime,
  subject: LimiterName,
  window: NamedWindow | undefined,
): ChargeOutcome | undefined {
  return recall(runtime, limitCacheKey(subject, window));
}

export function toOutcome(
  { refused, retryInMs, reportedBan, tooManyGuesses, window, quotaUsed }: ChargeResult,
  now: number,
): ChargeOutcome {
  return {
    refused,
    reportedBan,
    tooManyGuesses,
    quotaUsed,
    retryAt: retryInMs === undefined ? undefined : now + retryInMs,
    window: window && { remaining: window.remaining, resetAt: now + window.resetInMs },
  };
}

async function ask(
  runtime: Runtime,
  subject: LimiterName,
  request: ChargeRequest,
  options: LeaseOptions,
  wanted: number,
) {
  const askedAt = Date.now();
  const lease = wanted > 0 ? { wanted, ms: options.freshUntil - askedAt } : undefined;
  const callId = options.callId ?? newCallId();
  const answer = await callLimiter(runtime, subject, (limiter) => limiter.admit(request, lease, callId));
  const outcome = toOutcome(answer, Date.now());
  // A call that costs less might still fit, so only a refusal of cost 1 is cached.
  if (answer.refused && request.cost === 1) {
    const until = Math.min(options.freshUntil, askedAt + (answer.retryInMs ?? Infinity));
    const window = answer.tooManyGuesses ? request.guesses?.window : request.window;
    const name = answer.refused === "banned" ? subject : limitCacheKey(subject, window);
    memoryOf(runtime).refusals.set(name, { outcome, until });
  }
  return { outcome, permits: answer.permits };
}

async function returnUnused(runtime: Runtime, subject: LimiterName, name: string, block: Block, stamp: number) {
  await sleep(block.until - Date.now());
  const count = block.left;
  // A timer can fire just before `until`, and no request may use the permits once they are returned.
  block.until = 0;
  if (count > 0) await callLimiterOnce(runtime, subject, (limiter) => limiter.giveBack(name, { stamp, count }));
}

/** Asks for twice as many permits as the last block used, or for none if this isolate rarely sees the subject. */
function permitsWanted(runtime: Runtime, { block, lastAskedAt, renewingUntil }: Pool, now: number): number {
  if (now < renewingUntil || now - lastAskedAt > runtime.settings.leaseMs * 2) return 0;
  return Math.max(FIRST_BLOCK, block && block.granted < Infinity ? 2 * (block.granted - block.left) : 0);
}

async function askForBlock(
  runtime: Runtime,
  subject: LimiterName,
  request: ChargeRequest,
  options: LeaseOptions,
  pool: Pool,
) {
  const now = Date.now();
  const wanted = now < options.freshUntil ? permitsWanted(runtime, pool, now) : 0;
  pool.lastAskedAt = now;
  if (wanted > 0) pool.renewingUntil = options.freshUntil;
  const { outcome, permits } = await ask(runtime, subject, request, options, wanted);
  if (wanted > 0) pool.renewingUntil = 0;
  if (permits) {
    pool.block = { granted: permits.count, left: permits.count, until: options.freshUntil, window: outcome.window };
    if (request.window)
      inBackground(runtime, returnUnused(runtime, subject, request.window.name, pool.block, permits.stamp));
  }
  return outcome;
}

/** Charges a subject, from leased permits where it can, and otherwise with one call to its object. */
export async function charge(
  runtime: Runtime,
  subject: LimiterName,
  request: ChargeRequest,
  options: LeaseOptions,
): Promise<ChargeOutcome> {
  const leasable =
    options.verified &&
    !request.quota &&
    (request.windowCost ?? request.cost) === 1 &&
    (request.window?.limit ?? Infinity) > EXACT_LIMIT;
  if (!leasable) return (await ask(runtime, subject, request, options, 0)).outcome;

  const { pools } = memoryOf(runtime);
  const name = limitCacheKey(subject, request.window) + (options.guessableKeyId ?? "");
  let pool = pools.get(name);
  if (!pool) {
    pool = { lastAskedAt: 0, renewingUntil: 0 };
    pools.set(name, pool);
  }
  const { block } = pool;
  if (!block || block.left === 0 || Date.now() >= block.until)
    return askForBlock(runtime, subject, request, options, pool);
  block.left--;
  const { window } = block;
  return { window: window && { remaining: window.remaining - (block.granted - block.left), resetAt: window.resetAt } };
}
