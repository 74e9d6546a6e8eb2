import { SECOND } from "./time.ts";

/** Allows `burst` uses at once, and `perSecond` on average. */
export class TokenBucket {
  readonly #gapMs: number;
  readonly #burstMs: number;
  /** When the bucket will be full again. */
  #fullAt = 0;

  constructor(perSecond: number, burst: number) {
    this.#gapMs = SECOND / perSecond;
    this.#burstMs = (burst - 1) * this.#gapMs;
  }

  /** How long until there is a token; 0 if there is one now. */
  waitMs(now: number): number {
    return Math.max(0, this.#fullAt - this.#burstMs - now);
  }

  take(now: number): void {
    this.#fullAt = Math.max(this.#fullAt, now) + this.#gapMs;
  }

  giveBack(): void {
    this.#fullAt -= this.#gapMs;
  }
}
