// A request's id is a version 7 UUID, which starts with its time. The request log finds an entry by that, with no index.

const REQUEST_ID = /^([\da-f]{8})-([\da-f]{4})-7[\da-f]{3}-[\da-f]{4}-[\da-f]{12}$/;

let last = { time: Number.NaN, prefix: "" };

export function newRequestId(time: number): string {
  if (time !== last.time) {
    const hex = time.toString(16).padStart(12, "0");
    last = { time, prefix: `${hex.slice(0, 8)}-${hex.slice(8)}-7` };
  }
  return last.prefix + crypto.randomUUID().slice(last.prefix.length);
}

/** Undefined for text that is no request's id. */
export function timeOfRequestId(text: string): number | undefined {
  const [, high, low] = REQUEST_ID.exec(text) ?? [];
  return high ? Number.parseInt(high + low, 16) : undefined;
}
