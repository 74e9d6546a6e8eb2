// What a link and a session cookie hold. Only a hash of either is stored.
import { randomBase62 } from "../../base/crypto.ts";

/** Its end is part of it, so that a lapsed one is known as such long after its row is deleted, and is never taken for a guess. */
export function newPortalToken(expiresAt: number): string {
  return `${expiresAt.toString(36)}_${randomBase62(32, 43)}`;
}

/** Anyone can write any time here, so it may only ever refuse a token. */
export function saysItHasLapsed(token: string): boolean {
  const stamp = /^([\da-z]{8,9})_/.exec(token)?.[1];
  return stamp !== undefined && Number.parseInt(stamp, 36) <= Date.now();
}
