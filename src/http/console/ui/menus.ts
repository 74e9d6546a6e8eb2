// Each menu is undefined when the caller may not read its list, or when the list is too long for one.
import { INPUT_LIMITS } from "../../../base/input-limits.ts";
import { listPlans } from "../../../domain/billing/plans.ts";
import { listOrganizations } from "../../../domain/identity/organizations.ts";
import { listProfiles } from "../../../domain/identity/profiles.ts";
import type { Page } from "../../../storage/db/paging.ts";
import type { Choice } from "../../ui/fields.tsx";
import type { PageContext } from "../../ui/page-context.ts";

export type Menu = Choice[] | undefined;

export const ANY: Choice = ["", "Any"];
export const NONE: Choice = ["", "None"];

const LONGEST = { limit: INPUT_LIMITS.pageSize };

function toMenu(page: Page<{ id: string; name: string }> | false): Menu {
  if (!page || page.nextCursor) return undefined;
  return page.items.toSorted((a, b) => a.name.localeCompare(b.name)).map(({ id, name }) => [id, name]);
}

export async function organizationMenu({ runtime, caller, may }: PageContext): Promise<Menu> {
  return toMenu(may("Admin.Organizations.View") && (await listOrganizations(runtime, caller, LONGEST)));
}

export async function ownerMenu({ runtime, may }: PageContext): Promise<Menu> {
  return toMenu(may("Admin.Users.View") && (await listProfiles(runtime, LONGEST)));
}

export async function planMenu({ runtime, may }: PageContext): Promise<Menu> {
  return toMenu(may("Admin.Settings.View") && (await listPlans(runtime, LONGEST)));
}
