/** An object's one alarm. Setting it is billed as a written row, so one that is soon enough is kept; it sets the next when it fires. */
export class Alarm {
  readonly #storage: DurableObjectStorage;
  readonly #nextDue: () => number;
  /** When it is known to be set for, which spares each call a read. */
  #at = 0;

  /** `nextDue` gives the time of the object's next task, or Infinity. */
  constructor(storage: DurableObjectStorage, nextDue: () => number) {
    this.#storage = storage;
    this.#nextDue = nextDue;
  }

  isKnownToBeSet(now: number): boolean {
    return now < this.#at;
  }

  async ensure(): Promise<void> {
    this.#at = (await this.#storage.getAlarm()) ?? 0;
    if (this.#at === 0) await this.schedule();
  }

  async noLaterThan(time: number): Promise<void> {
    if (!this.isKnownToBeSet(Date.now())) this.#at = (await this.#storage.getAlarm()) ?? 0;
    if (this.#at !== 0 && this.#at <= time) return;
    this.#at = time;
    await this.#storage.setAlarm(time);
  }

  /** With no await first, so that it commits together with the writes just made. */
  set(time: number): Promise<void> {
    return this.#storage.setAlarm(time);
  }

  async schedule(): Promise<void> {
    this.#at = 0;
    const next = this.#nextDue();
    if (next < Infinity) await this.#storage.setAlarm(Math.max(next, Date.now()));
  }

  /** For an object with no task left. One that has ever written is billed until this. */
  deleteObject(): Promise<void> {
    this.#at = 0;
    return this.#storage.deleteAll();
  }
}
