import { DAY, floorTo, toIso } from "../../base/time.ts";
import type { Records } from "../limits/records.ts";
import type { Receipt } from "./protocol.ts";

/** How long a hold that was handed out can be settled. After that it stands as charged. */
export const HOLD_LIFETIME_MS = DAY;
/** With a margin, since the isolate that judges a hold's age has another clock. */
const REMEMBERED_MS = 2 * HOLD_LIFETIME_MS;

/**
 * Notes that a hold is settled, and gives the cost of an earlier settlement if there was one.
 * A table, since an object reads all of its records when it wakes, and these can be millions.
 */
export function markSettled(sql: SqlStorage, records: Records, { id, at }: Receipt, cost: number): number | undefined {
  const name = `${toIso(at)} ${id}`;
  sql.exec("create table if not exists settled_holds (name text primary key, cost integer not null) without rowid");
  const [earlier] = sql.exec<{ cost: number }>("select cost from settled_holds where name = ?", name).toArray();
  if (earlier) return earlier.cost;
  sql.exec("insert into settled_holds values (?, ?)", name, cost);
  sql.exec("delete from settled_holds where name < ?", toIso(Date.now() - REMEMBERED_MS));
  // An object whose records have all lapsed is deleted, and the table with it.
  const neededUntil = floorTo(at + REMEMBERED_MS, DAY) + DAY;
  if ((records.read("holds") ?? 0) < neededUntil) records.write("holds", neededUntil, neededUntil);
  return undefined;
}
