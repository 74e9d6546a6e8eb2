import { INPUT_LIMITS } from "../../../../base/input-limits.ts";
import { listOrganizations } from "../../../../domain/identity/organizations.ts";
import { listProfiles } from "../../../../domain/identity/profiles.ts";
import type { Page } from "../../../../storage/db/paging.ts";
import type { Choice } from "../../../ui/fields.tsx";
import type { PageContext } from "../../../ui/page-context.ts";

/** Each is undefined when the caller may not read the list, or when it is too long for a menu. */
export interface Menus {
  organizations?: Choice[];
  owners?: Choice[];
}

function toMenu(page: Page<{ id: string; name: string }> | false): Choice[] | undefined {
  if (!page || page.nextCursor) return undefined;
  return page.items.toSorted((a, b) => a.name.localeCompare(b.name)).map(({ id, name }) => [id, name]);
}

export async function readMenus({ runtime, caller, may }: PageContext): Promise<Menus> {
  const page = { limit: INPUT_LIMITS.pageSize };
  const [organizations, owners] = await Promise.all([
    may("Admin.Organizations.View") && listOrganizations(runtime, caller, page),
    may("Admin.Users.View") && listProfiles(runtime, page),
  ]);
  return { organizations: toMenu(organizations), owners: toMenu(owners) };
}
