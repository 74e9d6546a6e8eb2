export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export function toIso(time: number): string;
export function toIso(time: number | null): string | null;
export function toIso(time: number | null): string | null {
  return time === null ? null : new Date(time).toISOString();
}

export function floorTo(time: number, step: number): number {
  return Math.floor(time / step) * step;
}

/** Whole seconds from `now` to `time`, rounded up so that a caller who waits them is not early. */
export function secondsUntil(time: number, now: number): number {
  return Math.max(1, Math.ceil((time - now) / SECOND));
}

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

export class DeadlineError extends Error {
  override readonly name = "DeadlineError";
}

export function withDeadline<Result>(work: Promise<Result>, ms: number): Promise<Result> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new DeadlineError(`no answer within ${ms} ms`)), ms);
    work.then(
      (result) => {
        clearTimeout(timer);
        resolve(result);
      },
      (error: unknown) => {
        clearTimeout(timer);
        reject(error);
      },
    );
  });
}

let lastDate = { day: Number.NaN, text: "" };

/** The UTC date, such as 2030-01-31. The last answer is kept, since every billed call asks several times. */
export function dateOf(time: number): string {
  const day = Math.floor(time / DAY);
  if (day !== lastDate.day) lastDate = { day, text: toIso(time).slice(0, 10) };
  return lastDate.text;
}
