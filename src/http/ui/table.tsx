import type { Child } from "hono/jsx";
import { parseInput } from "../../base/errors.ts";
import { type Page, type PageQuery, pageQuery } from "../../storage/db/paging.ts";
import type { FormValues } from "./form.ts";
import { type PageContext, usePageContext } from "./page-context.ts";
import { FIRST_PAGE, nextPage, pageNumber, previousPage } from "./page-trail.ts";
import { formatCount, LinkButton } from "./parts.tsx";

export interface Column<Row> {
  label: string;
  cell(row: Row): Child;
  /** `wide` and `text` hold what users wrote, and wrap. */
  kind?: "ordinal" | "number" | "wide" | "text" | "controls";
  /** Left out where the screen is too narrow for every column. */
  minor?: boolean;
  /** The `sort` value that a first click on the heading asks for. */
  sort?: string;
}

export function pageAsked({ query }: PageContext): PageQuery {
  return parseInput(pageQuery, query.pick("limit", "cursor"));
}

/** This page's address with some query values replaced, from the first page unless a cursor is given. */
export function linkToSelf({ context, query }: PageContext, changes: FormValues): string {
  const { values } = query.with({ done: null, count: null, ...FIRST_PAGE, ...changes });
  return context.path + (values.size > 0 ? `?${values}` : "");
}

function Heading<Row>({ column: { label, kind, minor, sort }, sorted }: { column: Column<Row>; sorted?: string }) {
  const field = sort?.replace("-", "");
  const order = field && { [field]: "ascending" as const, [`-${field}`]: "descending" as const }[sorted ?? ""];
  const next = order ? (order === "ascending" ? `-${field}` : field) : sort;
  return (
    <th scope="col" class={kind} data-minor={minor} aria-sort={order}>
      {sort && sorted ? <a href={linkToSelf(usePageContext(), { sort: next })}>{label}</a> : <span>{label}</span>}
    </th>
  );
}

interface TableProps<Row> {
  caption: string;
  columns: Column<Row>[];
  rows: readonly Row[];
  empty?: Child;
  /** The list's present order. Without it, no heading is a link. */
  sorted?: string;
}

export function Table<Row>({ caption, columns, rows, empty, sorted }: TableProps<Row>) {
  if (rows.length === 0) return <>{empty}</>;
  return (
    <div class="table">
      <table>
        <caption class="unseen">{caption}</caption>
        <thead>
          <tr>
            {columns.map((column) => (
              <Heading column={column} sorted={sorted} />
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr>
              {columns.map(({ label, cell, kind, minor }) => (
                <td class={kind} data-minor={minor} data-label={label}>
                  <div>{cell(row)}</div>
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

function Pager({ items, total, nextCursor }: Page<unknown>) {
  const pageContext = usePageContext();
  const { query } = pageContext;
  const page = pageNumber(query);
  const links = {
    "First page": page !== 1 && page !== 2 && FIRST_PAGE,
    "Previous page": previousPage(query),
    "Next page": nextCursor && nextPage(query, nextCursor),
  };
  return (
    <div class="pager">
      <span>
        {`Showing ${formatCount(items.length)} of ${formatCount(total)}`}
        {page && page > 1 ? `, page ${formatCount(page)}` : ""}
      </span>
      {Object.entries(links).map(
        ([label, values]) =>
          values && (
            <LinkButton kind="small" to={linkToSelf(pageContext, values)}>
              {label}
            </LinkButton>
          ),
      )}
    </div>
  );
}

export function PagedTable<Row>({ page, ...table }: Omit<TableProps<Row>, "rows"> & { page: Page<Row> }) {
  if (page.total === 0) return <>{table.empty}</>;
  return (
    <>
      <Table {...table} empty={undefined} rows={page.items} />
      <Pager {...page} />
    </>
  );
}
