// Each menu is undefined when the caller may not read its list, or when the list is too long for one.
import { INPUT_LIMITS } from "../../../base/input-limits.ts";
import { listPlans } from "../../../domain/billing/plans.ts";
import { readOrganizationNames } from "../../../domain/identity/organization-names.ts";
import { listProfiles } from "../../../domain/identity/profiles.ts";
import type { Choice } from "../../ui/fields.tsx";
import type { PageContext } from "../../ui/page-context.ts";

export type Menu = Choice[] | undefined;

export const ANY: Choice = ["", "Any"];
export const NONE: Choice = ["", "None"];

const LONGEST = INPUT_LIMITS.pageSize;

function toMenu(items: { id: string; name: string }[], hasMore: boolean): Menu {
  if (hasMore) return undefined;
  return items.toSorted((a, b) => a.name.localeCompare(b.name)).map(({ id, name }) => [id, name]);
}

export async function organizationMenu({ runtime, caller, may }: PageContext): Promise<Menu> {
  if (!may("Admin.Organizations.View")) return undefined;
  const items = await readOrganizationNames(runtime, caller, { limit: LONGEST + 1 });
  return toMenu(items, items.length > LONGEST);
}

export async function ownerMenu({ runtime, may }: PageContext): Promise<Menu> {
  if (!may("Admin.Users.View")) return undefined;
  const { items, nextCursor } = await listProfiles(runtime, { limit: LONGEST });
  return toMenu(items, nextCursor !== null);
}

export async function planMenu({ runtime, may }: PageContext): Promise<Menu> {
  if (!may("Admin.Settings.View")) return undefined;
  const { items, nextCursor } = await listPlans(runtime, { limit: LONGEST });
  return toMenu(items, nextCursor !== null);
}
