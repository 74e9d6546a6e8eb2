import { setImmediate as settle } from "node:timers/promises";

/** Virtual time. Timers run in order, and all that one sets off is finished before the next. */
export class Clock {
  now = Date.UTC(2031, 0, 1);
  /** Latest first. */
  #timers = [];

  after = (ms, run) => {
    const timer = { at: this.now + Math.max(0, Math.round(ms)), run };
    this.#timers.splice(this.#timers.findLastIndex(({ at }) => at > timer.at) + 1, 0, timer);
    return timer;
  };

  cancel = (timer) => {
    const index = this.#timers.indexOf(timer);
    if (index >= 0) this.#timers.splice(index, 1);
  };

  sleep = (ms) => new Promise((resolve) => this.after(ms, resolve));

  /** Moves time on until `work` is done. */
  async finish(work) {
    let done = false;
    const result = work.finally(() => (done = true));
    result.catch(() => {});
    for (await settle(); !done; await settle()) {
      const timer = this.#timers.pop();
      if (!timer) continue;
      this.now = timer.at;
      timer.run();
    }
    return result;
  }
}
