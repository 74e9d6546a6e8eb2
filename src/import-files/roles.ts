// An export with no role column makes Administrators, so a column of roles must not pass under another heading.
import { findRole } from "../base/access.ts";
import type { Layout } from "./layouts.ts";
import type { Column } from "./rows.ts";
import { cellValue, foldColumn, type Row } from "./table.ts";

const ROLE_HEADING = /role|^(?:is)?(?:admin|administrator|superuser)$/;
const LESSER_ROLE = /^(?:user|member|guest|viewer|reader|writer|editor|read|write|read[-_ ]?(?:only|write))$/i;
const ADMIN = /^(?:admin|administrator)$/i;

export function predatesRoles(layout: Layout, columns: Column[]): boolean {
  return layout.name === "role" && !columns.some(({ field }) => field === "role");
}

/** Most values are roles. All of them being "admin" is more likely a column of user names, and would lose nothing. */
function holdsRoles(cells: unknown[]): boolean {
  const values = cells
    .map(cellValue)
    .filter((value) => value !== undefined)
    .map((value) => (typeof value === "string" ? value : ""));
  const roles = values.filter((value) => findRole(value) || LESSER_ROLE.test(value) || ADMIN.test(value));
  return roles.length * 2 > values.length && !roles.every((role) => ADMIN.test(role));
}

/** The ignored columns that seem to hold roles, in a file that has no column from which a role is read. */
export function unreadRoleColumns(columns: Column[], rows: Row[]): string[] {
  if (columns.some(({ field }) => field === "role" || field === "isAdmin")) return [];
  const seemsSo = ({ name, use }: Column, index: number): boolean =>
    use === "ignored" && (ROLE_HEADING.test(foldColumn(name)) || holdsRoles(rows.map(({ cells }) => cells[index])));
  return columns.filter(seemsSo).map(({ name }) => name);
}
