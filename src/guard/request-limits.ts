import type { Client } from "../base/client.ts";
import type { Refusal } from "../base/errors.ts";
import { memoize, setOf } from "../base/memoize.ts";
import { checkRequirement } from "../base/principal.ts";
import type { Settings } from "../base/settings.ts";
import { addressLimiter, banExemption, strikeOf } from "../domain/limits/bans.ts";
import { cachedBanOutcome, cachedLimitRefusal, charge, type LeaseOptions } from "../domain/limits/charge.ts";
import type { ChargeRequest, NamedWindow } from "../domain/limits/protocol.ts";
import type { LimiterName } from "../domain/limits/stub.ts";
import type { Rules } from "../storage/facts.ts";
import type { Runtime } from "../storage/runtime.ts";
import type { Access, NamedLimit } from "./access.ts";
import type { AuthRequest } from "./auth-request.ts";
import type { CredentialResult } from "./identify.ts";
import { type RateStatus, toRefusal, toWindow } from "./rate-status.ts";

export function isExcluded({ unlimitedPaths }: Settings, path: string): boolean {
  const folded = path.toLowerCase();
  return unlimitedPaths.some((prefix) => folded.startsWith(prefix) && (folded[prefix.length] ?? "/") === "/");
}

function addressLimit(settings: Settings, auth: AuthRequest, { limit = "general" }: Access): NamedLimit | undefined {
  if (!settings.rateLimiting || auth.preflight || (auth.path && isExcluded(settings, auth.path))) return undefined;
  return typeof limit === "string" ? { name: limit, ...settings.limits[limit] } : limit;
}

function guessLimit({ limits }: Settings): NamedLimit {
  return { name: "guesses", ...limits.general };
}

const guessWindow = memoize((settings: Settings) => toWindow(guessLimit(settings)) as NamedWindow);

/** A ban that this isolate learned of within the lease. It is asked first, so that a banned address costs almost nothing. */
export function cachedBan(
  runtime: Runtime,
  { client, reporter }: Pick<AuthRequest, "client" | "reporter">,
  hasCredential: boolean,
): Refusal | undefined {
  const ban = client && cachedBanOutcome(runtime, addressLimiter(client));
  // Whether a reported ban stops a direct caller depends on its credential.
  return ban && !(ban.reportedBan && !reporter && hasCredential)
    ? toRefusal(ban, undefined, "per address", [])
    : undefined;
}

/**
 * Whether a credential is spared its address's limits. It is not if another value in the request matched nothing,
 * or the answer would show whether that guess was right. A session is a browser's, whichever key opened it.
 */
export function isTrusted({ principal, miss }: CredentialResult): boolean {
  return principal?.trusted === true && !miss && !principal.sessionHash;
}

/** Charges one request to its address, and keeps how the limit stands. */
export class RequestLimits {
  readonly #runtime: Runtime;
  readonly #auth: AuthRequest;
  readonly #access: Access;
  readonly #freshUntil: number;
  readonly #rates: RateStatus[];
  readonly #limit: NamedLimit | undefined;
  readonly #window: NamedWindow | undefined;

  constructor(runtime: Runtime, auth: AuthRequest, access: Access, freshUntil: number, rates: RateStatus[]) {
    this.#runtime = runtime;
    this.#auth = auth;
    this.#access = access;
    this.#freshUntil = freshUntil;
    this.#rates = rates;
    this.#limit = addressLimit(runtime.settings, auth, access);
    // A policy may reuse a built-in name without sharing its count.
    this.#window = toWindow(this.#limit, typeof access.limit === "object" ? "route:" : "");
  }

  /** A full window that this isolate learned of within the lease, so that a flood costs no storage call. */
  cachedLimitRefusal(): Refusal | undefined {
    const { client } = this.#auth;
    if (!client || this.#access.forServers) return undefined;
    const full = cachedLimitRefusal(this.#runtime, addressLimiter(client), this.#window);
    return full && toRefusal(full, this.#limit, "per address", this.#rates);
  }

  /** The ban, the address's limit and any strike, in one call: concurrent guesses cannot slip in before the ban that they cause. */
  async chargeAddress(credential: CredentialResult): Promise<Refusal | undefined> {
    const { settings } = this.#runtime;
    const { client, reporter } = this.#auth;
    const { principal, miss = false } = credential;
    const lease = {
      freshUntil: this.#freshUntil,
      verified: principal !== undefined && !miss,
      guessableKeyId: principal?.guessable ? principal.keyId : undefined,
    };
    if (!client) return this.#chargeWithoutAddress(credential, lease);

    const { forServers } = this.#access;
    const isServer = forServers === true && principal !== undefined && !checkRequirement(principal, this.#access);
    const window = isServer ? undefined : this.#window;
    const conduct = banExemption(settings, client)
      ? undefined
      : {
          ip: client.counted,
          overlookReportedBan: !reporter && (isServer || principal?.credential.kind === "bootstrap"),
          strike: credential.refusal && credential.strike ? strikeOf(settings, reporter?.source) : undefined,
        };
    if (!conduct && !settings.rateLimiting) return undefined;
    // A right credential meets no address limit on an excluded path, as a server, or past a reported ban.
    const always = !this.#window || forServers === true;
    const presented = credential.refusal?.code !== "missing_key" || miss;
    const guesses = presented && (always || !reporter) ? { window: guessWindow(settings), miss, always } : undefined;
    if (!window && !conduct && !guesses) return undefined;
    // A trusted secret that could be guessed uses none of the limit, but must not stand out from the guesses that fill it.
    const windowCost = isTrusted(credential) ? 0 : undefined;
    return this.#charge(addressLimiter(client), { conduct, guesses, window, cost: 1, windowCost }, lease);
  }

  /**
   * With no address to ban, all the guesses that one server passes on share a window. While it is full,
   * only keys that Keyward generated still pass: nobody can guess those, and one guesser must not stop every client.
   */
  async #chargeWithoutAddress(credential: CredentialResult, lease: LeaseOptions): Promise<Refusal | undefined> {
    const miss = credential.miss === true;
    const isGenerated = credential.refusal ? !credential.guessable : !credential.principal?.guessable;
    if (!miss && isGenerated) return undefined;
    const guesses = { window: guessWindow(this.#runtime.settings), miss, always: true };
    return this.#charge(`guesses:${this.#auth.reporter?.serverId ?? "binding"}`, { guesses, cost: 1 }, lease);
  }

  async #charge(subject: LimiterName, request: ChargeRequest, lease: LeaseOptions): Promise<Refusal | undefined> {
    const outcome = await charge(this.#runtime, subject, request, lease);
    const limit = outcome.tooManyGuesses ? guessLimit(this.#runtime.settings) : this.#limit;
    return toRefusal(outcome, limit, this.#auth.client ? "per address" : "for this server", this.#rates);
  }

  /** Of all that an address is held to, only an administrator's ban stops a trusted key that nobody could guess. */
  checkManualBan({ trust }: Rules): Promise<Refusal | undefined> | undefined {
    const { client } = this.#auth;
    if (!client || banExemption(this.#runtime.settings, client)) return undefined;
    if (trust?.manualBans && !setOf(trust.manualBans).has(client.counted)) return undefined;
    const conduct = { ip: client.counted, overlookReportedBan: false, manualOnly: true };
    return this.#charge(addressLimiter(client), { conduct, cost: 1 }, { freshUntil: this.#freshUntil, verified: true });
  }

  /** A policy's own limit, which a trusted key meets at step 9 in place of its address. */
  get routeLimit(): NamedLimit | undefined {
    return typeof this.#access.limit === "object" ? this.#limit : undefined;
  }
}

/** Counts a look at values that were not the request's credential, on a path that no address limit covers. */
export async function chargeGuess(runtime: Runtime, client: Client, miss: boolean): Promise<Refusal | undefined> {
  const request = { guesses: { window: guessWindow(runtime.settings), miss, always: true }, cost: 1 };
  const outcome = await charge(runtime, addressLimiter(client), request, { freshUntil: 0, verified: false });
  return toRefusal(outcome, guessLimit(runtime.settings), "per address", []);
}
