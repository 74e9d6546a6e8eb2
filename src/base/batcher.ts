import { sleep } from "./time.ts";

interface BatchOptions {
  /** Past this many waiting items, `add` throws. */
  mostItems: number;
  /** How long the next batch must wait before it starts. */
  delayMs(): number;
}

/**
 * Runs one batch at a time. Items join the next batch, never one that has begun, so each result is newer than
 * the call that asked for it. For Durable Objects only: in a Worker, requests cannot share a promise.
 */
export class Batcher<Item, Result> {
  readonly #run: (items: Item[]) => Promise<Result>;
  readonly #options: BatchOptions;
  #next: { items: Item[]; result: Promise<Result> } | undefined;
  #idle: Promise<unknown> = Promise.resolve();

  constructor(run: (items: Item[]) => Promise<Result>, options: BatchOptions) {
    this.#run = run;
    this.#options = options;
  }

  async add(items: Item[]): Promise<Result> {
    this.#next ??= this.#schedule();
    if (this.#next.items.length >= this.#options.mostItems) throw new Error("too many calls are waiting for D1");
    this.#next.items.push(...items);
    return this.#next.result;
  }

  #schedule(): { items: Item[]; result: Promise<Result> } {
    const items: Item[] = [];
    const result = this.#idle.then(async () => {
      const delayMs = this.#options.delayMs();
      if (delayMs > 0) await sleep(delayMs);
      this.#next = undefined;
      return this.#run(items);
    });
    this.#idle = result.catch(() => {});
    return { items, result };
  }
}
