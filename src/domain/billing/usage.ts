// The bills: what each organization was charged, by UTC day. Read in pieces that keep within D1's limits.
import { and, type SQL, sql } from "drizzle-orm";
import { z } from "zod";
import { idField } from "../../base/fields.ts";
import type { Caller } from "../../base/principal.ts";
import { DAY, dateOf } from "../../base/time.ts";
import { type Page, pageQuery, readCursor, writeCursor } from "../../storage/db/paging.ts";
import { presentedOrganizations } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { callLimiter } from "../limits/stub.ts";

const dateField = z.iso.date("must be a date such as 2030-01-31");

export const usageQuery = pageQuery
  .extend({
    from: dateField.optional().meta({ description: "The first UTC date. Default: the first of `to`'s month." }),
    to: dateField.optional().meta({ description: "The last UTC date, included. Default: today." }),
    organizationId: idField.optional(),
    groupBy: z.enum(["day", "key"]).optional(),
    format: z.enum(["json", "csv"]).optional().meta({ description: "`csv` gives the whole list as one file." }),
  })
  .refine(({ from, to }) => !from || !to || from <= to, { path: ["from"], message: "must not be after to" });
export type UsageQuery = z.output<typeof usageQuery>;

export const usageLine = z
  .object({
    organizationId: z.string(),
    organizationName: z.string().nullable(),
    externalId: z.string().nullable(),
    date: z.string().optional().meta({ description: "With groupBy=day." }),
    keyId: z.string().optional().meta({ description: "With groupBy=key." }),
    requests: z.int(),
    units: z.int(),
  })
  .meta({ id: "UsageLine" });
export type UsageLine = z.output<typeof usageLine>;

export interface UsageSelection extends Pick<UsageQuery, "groupBy"> {
  from: string;
  to: string;
  /** Each must hold of a row of `accounts`. */
  conditions: SQL[];
}

/** The last line read: its organization, and its date or key. */
type Position = [organizationId: string, part: string];

/** D1 runs one query at a time, so each reads about this many days of usage at most. A year of 10,000 organizations takes 37. */
const DAYS_PER_QUERY = 100_000;

const SPLITS = {
  none: { table: sql`daily_usage`, part: sql`''` },
  day: { table: sql`daily_usage`, part: sql`charged.date` },
  key: { table: sql`daily_key_usage`, part: sql`charged.key_id` },
};

/** One organization's figures must be current, so its object reports first. */
async function bringUpToDate(runtime: Runtime, organizationId: string): Promise<void> {
  const where = sql`organization_id = ${organizationId}`;
  const presented = await query(runtime, runtime.db.select().from(presentedOrganizations).where(where));
  if (presented.length > 0)
    await callLimiter(runtime, `organization:${organizationId}`, (limiter) => limiter.reportUsage());
}

/** What a caller's query selects. A caller in an organization sees only its own. */
export async function selectUsage(
  runtime: Runtime,
  { principal }: Caller,
  { organizationId, groupBy, ...given }: Pick<UsageQuery, "from" | "to" | "organizationId" | "groupBy">,
): Promise<UsageSelection> {
  const to = given.to ?? dateOf(Date.now());
  const from = given.from ?? `${to.slice(0, 7)}-01`;
  const ids = new Set([organizationId, principal.organizationId].flatMap((id) => id ?? []));
  if (ids.size === 1) await bringUpToDate(runtime, [...ids].join());
  return { from, to, groupBy, conditions: [...ids].map((id) => sql`accounts.organization_id = ${id}`) };
}

/** The organizations that have lines. Unless the list is split, one on a plan has a line even if it used nothing. */
function listedOrganizations({ from, to, groupBy, conditions }: UsageSelection, more?: SQL): SQL {
  const hasUse = sql`exists (select 1 from daily_usage
    where daily_usage.organization_id = accounts.organization_id and date between ${from} and ${to})`;
  const isListed = groupBy ? hasUse : sql`(plan_id is not null and created_at < ${Date.parse(to) + DAY} or ${hasUse})`;
  return sql`select accounts.organization_id as id, coalesce(name, former_name) as name,
      iif(organizations.id is null, former_external_id, external_id) as external_id
    from accounts left join organizations on organizations.id = accounts.organization_id
    where ${and(...conditions, more, isListed)}`;
}

/** In the order of the table's key, so that only a split by key needs sorting. */
function linesOf({ from, to, groupBy }: UsageSelection, organizations: SQL, [id, lastPart]: Position): SQL {
  const { table, part } = SPLITS[groupBy ?? "none"];
  const order = groupBy ? sql`organization_id, ${part}` : sql`organization_id`;
  return sql`select organization_id as id, ${part} as part, total(requests) as requests, total(units) as units
    from ${table} as charged
    where organization_id in (select id from (${organizations})) and date between ${from} and ${to}
      and (organization_id != ${id} or ${part} > ${lastPart})
    group by ${order} order by ${order}`;
}

const column = <Value>(name: string) => sql<Value>`${sql.raw(name)}`.as(name);

/** Up to `mostLines` lines after a position, from up to `mostOrganizations` organizations. */
async function readPiece(
  runtime: Runtime,
  selection: UsageSelection,
  after: Position,
  mostOrganizations: number,
  mostLines: number,
) {
  const { db } = runtime;
  const { groupBy } = selection;
  const chosen = sql`${listedOrganizations(selection, sql`accounts.organization_id >= ${after[0]}`)}
    order by accounts.organization_id limit ${mostOrganizations}`;
  const [organizations, rows] = await query(
    runtime,
    db.batch([
      db
        .select({
          id: column<string>("id"),
          name: column<string | null>("name"),
          externalId: column<string | null>("external_id"),
        })
        .from(sql`(${chosen})`),
      db
        .select({
          id: column<string>("id"),
          part: column<string>("part"),
          requests: column<number>("requests"),
          units: column<number>("units"),
        })
        .from(sql`(${linesOf(selection, chosen, after)} limit ${groupBy ? mostLines : mostOrganizations})`),
    ]),
  );
  const names = new Map(organizations.map((organization) => [organization.id, organization]));
  const toLine = ({ id, part, requests, units }: (typeof rows)[number]): UsageLine => {
    const { name = null, externalId = null } = names.get(id) ?? {};
    const split = groupBy === "day" ? { date: part } : groupBy && { keyId: part };
    return { organizationId: id, organizationName: name, externalId, ...split, requests, units };
  };
  const isLast = organizations.length < mostOrganizations && (!groupBy || rows.length < mostLines);
  if (groupBy) return { lines: rows.map(toLine), isLast };
  const totals = new Map(rows.map((row) => [row.id, row]));
  const later = organizations.filter(({ id }) => id !== after[0]);
  return { lines: later.map(({ id }) => toLine(totals.get(id) ?? { id, part: "", requests: 0, units: 0 })), isLast };
}

function positionOf({ organizationId, date, keyId }: UsageLine): Position {
  return [organizationId, date ?? keyId ?? ""];
}

/** The lines after a position, in order, in pieces of up to `pieceSize`. */
export async function* usagePieces(
  runtime: Runtime,
  selection: UsageSelection,
  pieceSize: number = DAYS_PER_QUERY,
  start: Position = ["", ""],
): AsyncGenerator<UsageLine[]> {
  const days = Math.min(366, Math.max(1, (Date.parse(selection.to) - Date.parse(selection.from)) / DAY + 1));
  const most = Math.min(pieceSize, Math.floor(DAYS_PER_QUERY / days));
  // Split by day, a few busy organizations fill a piece. More are read at once if they turn out to be quiet.
  let organizations = selection.groupBy === "day" ? Math.ceil(pieceSize / days) : most;
  for (let after = start; ; ) {
    // One more, since the position's own organization may have no line left.
    const { lines, isLast } = await readPiece(runtime, selection, after, organizations + 1, pieceSize);
    const last = lines.at(-1);
    if (last) yield lines;
    if (isLast || !last) return;
    after = positionOf(last);
    if (selection.groupBy === "day" && lines.length < pieceSize / 2)
      organizations = Math.min(pieceSize, organizations * 4);
  }
}

async function countLines(runtime: Runtime, selection: UsageSelection): Promise<number> {
  const { from, to, groupBy } = selection;
  const { table, part } = SPLITS[groupBy ?? "none"];
  const each = groupBy
    ? sql`(select count(distinct ${part}) from ${table} as charged
        where charged.organization_id = chosen.id and charged.date between ${from} and ${to})`
    : sql`1`;
  const counting = runtime.db
    .select({ lines: sql<number>`total(${each})` })
    .from(sql`(${listedOrganizations(selection)}) as chosen`);
  return (await query(runtime, counting))[0]?.lines ?? 0;
}

export async function listUsage(runtime: Runtime, caller: Caller, given: UsageQuery): Promise<Page<UsageLine>> {
  const { limit, cursor, groupBy = "none" } = given;
  const { position, total: known } = cursor === undefined ? {} : readCursor(cursor, groupBy, 2);
  const selection = await selectUsage(runtime, caller, given);
  const lines: UsageLine[] = [];
  for await (const piece of usagePieces(runtime, selection, limit + 1, position?.map(String) as Position | undefined)) {
    lines.push(...piece);
    if (lines.length > limit) break;
  }
  const total = known ?? (lines.length > limit ? await countLines(runtime, selection) : lines.length);
  const last = lines.length > limit ? lines[limit - 1] : undefined;
  return {
    items: lines.slice(0, limit),
    total,
    nextCursor: last ? writeCursor(groupBy, positionOf(last), total) : null,
  };
}
