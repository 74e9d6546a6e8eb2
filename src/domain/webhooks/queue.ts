import { DAY } from "../../base/time.ts";
import type { Message } from "./message.ts";

/** `bulk` is for events that come by the thousand with nobody waiting for them. They go after the others. */
export type Lane = "prompt" | "bulk";

export function laneOf(type: string): Lane {
  return type === "ban.automatic" || type === "key.expiring" ? "bulk" : "prompt";
}

/** The order of sending. An event of the prompt lane is `first` until an attempt has failed. */
export const RANKS = { first: 0, retry: 1, bulk: 2 } as const;
export type Rank = (typeof RANKS)[keyof typeof RANKS];

export interface QueuedMessage extends Message {
  attempts: number;
}

/** A full lane reads no further, and the audit log holds the rest until there is room. */
const LANE_SIZE = 10_000;
export const GIVE_UP_AFTER_MS = 3 * DAY;
/** As long as `key.expiring` is found again by every hour's search. */
const REMEMBER_IDS_MS = 7 * DAY;
const LENGTHS = "queueLengths";

export const QUEUE_TABLES = `
  create table if not exists queue (id text not null unique, type text not null, body text not null,
    rank integer not null, due_at integer not null, queued_at integer not null, attempts integer not null default 0);
  create index if not exists queue_by_turn on queue (rank, due_at);
  create table if not exists seen (id text not null unique, seen_at integer not null);`;

/** One webhook's undelivered events, in its object's SQLite. */
export class Queue {
  readonly #sql: SqlStorage;
  readonly #kv: SyncKvStorage;

  constructor({ sql, kv }: DurableObjectStorage) {
    this.#sql = sql;
    this.#kv = kv;
  }

  /** Kept beside the table, since counting would read every row. */
  get #lengths(): Record<Lane, number> {
    return this.#kv.get(LENGTHS) ?? { prompt: 0, bulk: 0 };
  }

  #count(rows: { type: string }[], step: 1 | -1): void {
    if (rows.length === 0) return;
    const lengths = this.#lengths;
    for (const { type } of rows) lengths[laneOf(type)] += step;
    this.#kv.put(LENGTHS, lengths);
  }

  hasRoom(lane: Lane): boolean {
    return this.#lengths[lane] < LANE_SIZE;
  }

  /** One that is already waiting is left as it is. */
  add(messages: Message[], dueAt: number): void {
    const insert = `insert or ignore into queue (id, type, body, rank, due_at, queued_at) values (?, ?, ?, ?, ?, ?) returning type`;
    const added = messages.flatMap(({ id, type, body }) => {
      const rank = laneOf(type) === "bulk" ? RANKS.bulk : RANKS.first;
      return this.#sql.exec<{ type: string }>(insert, id, type, body, rank, dueAt, Date.now()).toArray();
    });
    this.#count(added, 1);
  }

  /** Gives the events whose ids are new, and remembers those ids. */
  unseen<Event extends { id: string }>(events: Event[]): Event[] {
    const insert = "insert or ignore into seen values (?, ?) returning id";
    return events.filter(({ id }) => this.#sql.exec(insert, id, Date.now()).toArray().length > 0);
  }

  /** The event of this rank that is due soonest, and when. */
  peek(rank: Rank, except: string[]): (QueuedMessage & { dueAt: number }) | undefined {
    const select = `select id, type, body, attempts, due_at as dueAt from queue
      where rank = ? and id not in (select value from json_each(?)) order by due_at, rowid limit 1`;
    type Row = { id: string; type: string; body: string; attempts: number; dueAt: number };
    return this.#sql.exec<Row>(select, rank, JSON.stringify(except)).toArray()[0];
  }

  remove(id: string): void {
    this.#count(this.#sql.exec<{ type: string }>("delete from queue where id = ? returning type", id).toArray(), -1);
  }

  postpone(id: string, dueAt: number): void {
    const update = "update queue set attempts = attempts + 1, rank = max(rank, ?), due_at = ? where id = ?";
    this.#sql.exec(update, RANKS.retry, dueAt, id);
  }

  makeAllDue(now: number): void {
    this.#sql.exec("update queue set due_at = ?1 where attempts > 0 and due_at > ?1", now);
  }

  /** Gives the number of events given up. */
  prune(now: number): number {
    // Rows are in order of age, so this reads only those that go and one more.
    const deleteOlder = (table: string, column: string) => `delete from ${table} where rowid < coalesce(
      (select rowid from ${table} where ${column} > ? order by rowid limit 1), (select max(rowid) + 1 from ${table}))`;
    this.#sql.exec(deleteOlder("seen", "seen_at"), now - REMEMBER_IDS_MS);
    const lapsed = this.#sql
      .exec<{ type: string }>(`${deleteOlder("queue", "queued_at")} returning type`, now - GIVE_UP_AFTER_MS)
      .toArray();
    this.#count(lapsed, -1);
    return lapsed.length;
  }
}
