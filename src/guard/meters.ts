import { SECOND, secondsUntil } from "../base/time.ts";
import type { Settings } from "../config.ts";
import { type Refusal, refusal } from "../errors.ts";
import { addressSubject, banImmunity, strikeOf } from "../limits/bans.ts";
import { charge, type Outcome, recallBan, recallLimit } from "../limits/charge.ts";
import type { NamedWindow } from "../limits/protocol.ts";
import { checkRequirement, type Principal } from "../state/principal.ts";
import type { Runtime } from "../state/runtime.ts";
import type { Access, NamedLimit } from "./access.ts";
import type { Attempt } from "./attempt.ts";
import type { Claim } from "./identify.ts";

/** How a limit stands after this request, for the RateLimit headers. */
export interface RateStatus extends NamedLimit {
  remaining: number;
  resetAt: number;
}

function isExcluded({ unlimitedPaths }: Settings, path: string): boolean {
  const folded = path.toLowerCase();
  return unlimitedPaths.some((prefix) => folded.startsWith(prefix) && (folded[prefix.length] ?? "/") === "/");
}

function addressLimit(settings: Settings, attempt: Attempt, { limit = "general" }: Access): NamedLimit | undefined {
  if (!settings.rateLimiting || attempt.preflight || (attempt.path && isExcluded(settings, attempt.path)))
    return undefined;
  return typeof limit === "string" ? { name: limit, ...settings.limits[limit] } : limit;
}

function toWindow(limit: NamedLimit | undefined, prefix = ""): NamedWindow | undefined {
  return limit && { name: prefix + limit.name, limit: limit.limit, windowMs: limit.windowSeconds * SECOND };
}

/** Charges one request to its address and its key, and keeps how each limit stands. */
export class Meters {
  readonly #runtime: Runtime;
  readonly #attempt: Attempt;
  readonly #access: Access;
  readonly #freshUntil: number;
  readonly #rates: RateStatus[];
  readonly #limit: NamedLimit | undefined;
  readonly #window: NamedWindow | undefined;

  constructor(runtime: Runtime, attempt: Attempt, access: Access, freshUntil: number, rates: RateStatus[]) {
    this.#runtime = runtime;
    this.#attempt = attempt;
    this.#access = access;
    this.#freshUntil = freshUntil;
    this.#rates = rates;
    this.#limit = addressLimit(runtime.settings, attempt, access);
    // A policy may reuse a built-in name without sharing its count.
    this.#window = toWindow(this.#limit, typeof access.limit === "object" ? "route:" : "");
  }

  /** A ban or a full window that this isolate learned of within the lease, so that a flood costs no storage call. */
  recallRefusal(): Refusal | undefined {
    const { client, reporter } = this.#attempt;
    if (!client) return undefined;
    const subject = addressSubject(client);
    const ban = recallBan(this.#runtime, subject);
    // Whether a reported ban binds a direct caller depends on its credential.
    if (ban) return ban.reportedBan && !reporter ? undefined : this.#judge(ban, undefined);
    const full = this.#access.forServers ? undefined : recallLimit(this.#runtime, subject, this.#window);
    return full && this.#judge(full, this.#limit);
  }

  /** The ban, the address's limit and any strike, in one call: racing guesses cannot outrun their ban. */
  async chargeAddress(claim: Claim): Promise<Refusal | undefined> {
    const { settings } = this.#runtime;
    const { client, reporter } = this.#attempt;
    const { principal } = claim;
    const isGuess = claim.refusal !== undefined && claim.strike === true;
    if (!client) return isGuess && reporter ? this.#chargeGuess(reporter.serverId) : undefined;

    const isServer =
      this.#access.forServers === true && principal !== undefined && !checkRequirement(principal, this.#access);
    const window = isServer ? undefined : this.#window;
    const conduct = banImmunity(settings, client)
      ? undefined
      : {
          ip: client.counted,
          overlookReportedBan: !reporter && (isServer || principal?.origin.kind === "bootstrap"),
          strike: isGuess ? strikeOf(settings, reporter?.source) : undefined,
        };
    if (!window && !conduct) return undefined;
    const terms = { freshUntil: this.#freshUntil, verified: principal !== undefined };
    return this.#judge(
      await charge(this.#runtime, addressSubject(client), { conduct, window, cost: 1 }, terms),
      this.#limit,
    );
  }

  async chargeKey({ keyId, bounds: { rateLimit, quota } }: Principal): Promise<Refusal | undefined> {
    if ((!rateLimit && !quota) || this.#access.forServers) return undefined;
    const limit = rateLimit ? { name: "key", ...rateLimit } : undefined;
    const order = { window: toWindow(limit), quota: quota ?? undefined, cost: this.#attempt.cost };
    const outcome = await charge(this.#runtime, `key:${keyId}`, order, {
      freshUntil: this.#freshUntil,
      verified: true,
    });
    return this.#judge(outcome, limit);
  }

  /** With no address to ban, a server's failed guesses share one window. */
  async #chargeGuess(serverId: string): Promise<Refusal | undefined> {
    const limit = { name: "guesses", ...this.#runtime.settings.limits.general };
    const terms = { freshUntil: this.#freshUntil, verified: false };
    return this.#judge(
      await charge(this.#runtime, `guesses:${serverId}`, { window: toWindow(limit), cost: 1 }, terms),
      limit,
    );
  }

  #judge({ refused, retryAt, window }: Outcome, limit: NamedLimit | undefined): Refusal | undefined {
    if (window && limit) this.#rates.push({ ...limit, ...window });
    if (!refused) return undefined;
    const retryAfter = retryAt === undefined ? undefined : secondsUntil(retryAt, Date.now());
    if (refused !== "rate_limited") return refusal(refused === "banned" ? "ip_banned" : refused, undefined, retryAfter);
    return refusal(
      refused,
      `The limit "${limit?.name}" allows ${limit?.limit} in ${limit?.windowSeconds} s.`,
      retryAfter,
    );
  }
}
