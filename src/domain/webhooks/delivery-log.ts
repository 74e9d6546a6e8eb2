import { z } from "zod";
import { toIso } from "../../base/time.ts";
import type { Message } from "./message.ts";
import type { Outcome } from "./post.ts";

export const delivery = z
  .object({
    id: z.string(),
    eventId: z.string().meta({ description: "The `webhook-id` header, which is the same on every attempt." }),
    type: z.string(),
    at: z.string(),
    succeeded: z.boolean(),
    status: z.int().nullable().meta({ description: "The receiver's HTTP status. Null if it gave none." }),
    error: z.string().nullable(),
    durationMs: z.int(),
    body: z.string().meta({ description: "The JSON that was sent." }),
  })
  .meta({ id: "WebhookDelivery" });
export type Delivery = z.output<typeof delivery>;

export interface DeliveryPage {
  items: Delivery[];
  total: number;
  hasMore: boolean;
}

const KEPT_ATTEMPTS = 1000;

export const LOG_TABLE = `create table if not exists attempts (seq integer primary key, eventId text not null,
  type text not null, at integer not null, status integer, error text, durationMs integer not null, body text not null);`;

type Row = Omit<Delivery, "id" | "at" | "succeeded"> & { seq: number; at: number };

function toDelivery({ seq, at, ...row }: Row): Delivery {
  return { id: String(seq), at: toIso(at), succeeded: row.error === null, ...row };
}

/** One webhook's latest attempts, in its object's SQLite. */
export class DeliveryLog {
  readonly #sql: SqlStorage;

  constructor({ sql }: DurableObjectStorage) {
    this.#sql = sql;
  }

  record({ id, type, body }: Message, { status, error }: Outcome, at: number, durationMs: number): Delivery {
    const insert = "insert into attempts values (null, ?, ?, ?, ?, ?, ?, ?) returning *";
    const row = this.#sql.exec<Row>(insert, id, type, at, status, error, durationMs, body).one();
    this.#sql.exec("delete from attempts where seq <= ?", row.seq - KEPT_ATTEMPTS);
    return toDelivery(row);
  }

  messageOf(deliveryId: string): Message | undefined {
    const select = "select eventId as id, type, body from attempts where seq = ?";
    return this.#sql.exec<{ id: string; type: string; body: string }>(select, deliveryId).toArray()[0];
  }

  /** Newest first. */
  page(limit: number, before: number = Number.MAX_SAFE_INTEGER): DeliveryPage {
    const select = "select * from attempts where seq < ? order by seq desc limit ?";
    const rows = this.#sql.exec<Row>(select, before, limit + 1).toArray();
    const { made } = this.#sql.exec<{ made: number | null }>("select max(seq) as made from attempts").one();
    const total = Math.min(made ?? 0, KEPT_ATTEMPTS);
    return { items: rows.slice(0, limit).map(toDelivery), total, hasMore: rows.length > limit };
  }
}
