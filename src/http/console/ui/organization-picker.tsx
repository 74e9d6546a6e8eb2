// A menu while the organizations fit in one. After that, a box that takes a name, an id or an external id.
import { ID_LENGTH } from "../../../base/crypto.ts";
import { invalidField, RefusalError } from "../../../base/errors.ts";
import { INPUT_LIMITS } from "../../../base/input-limits.ts";
import { readOrganizationNames } from "../../../domain/identity/organization-names.ts";
import {
  listOrganizations,
  type OrganizationRecord,
  organizationQuery,
} from "../../../domain/identity/organizations.ts";
import { foldName } from "../../../domain/keys/record.ts";
import type { Page } from "../../../storage/db/paging.ts";
import { type Choice, Input, Select } from "../../ui/fields.tsx";
import type { Form } from "../../ui/form.ts";
import type { PageContext } from "../../ui/page-context.ts";
import { href } from "../web/paths.ts";
import { organizationMenu } from "./menus.ts";

export const SUGGESTIONS_PATH = "/organizations/suggestions";
const FIELD = "organizationId";
const MOST_SUGGESTIONS = 20;

const ID = new RegExp(`^[0-9A-Za-z]{${ID_LENGTH}}$`);
const ID_AFTER_NAME = new RegExp(`\\(([0-9A-Za-z]{${ID_LENGTH}})\\)$`);

/** Names need not be unique, so the box holds the id too. */
const labelOf = ({ name, id }: { name: string; id: string }): string => `${name} (${id})`;

async function withId({ runtime, caller }: PageContext, id: string): Promise<{ name: string; id: string } | undefined> {
  return ID.test(id) ? (await readOrganizationNames(runtime, caller, { id }))[0] : undefined;
}

/** Text that no organization could have finds none. */
async function search(
  { runtime, caller }: PageContext,
  text: string,
  limit: number,
): Promise<Page<OrganizationRecord>> {
  const { data } = organizationQuery.safeParse({ search: text, limit });
  return data ? listOrganizations(runtime, caller, data) : { items: [], total: 0, nextCursor: null };
}

export async function suggestOrganizations(pageContext: PageContext): Promise<string[]> {
  return (await search(pageContext, pageContext.query.text("search").trim(), MOST_SUGGESTIONS)).items.map(labelOf);
}

/** What the picker holds: the id of a suggestion, or else the text as typed. */
export function pickedText(form: Form): string | undefined {
  const text = form.optional(FIELD);
  return text && (ID_AFTER_NAME.exec(text)?.[1] ?? text);
}

/** The id of the one organization that the picker names. It never guesses from a part of a name. */
export async function pickedOrganization(pageContext: PageContext, form: Form): Promise<string | undefined> {
  const text = pickedText(form);
  if (!text || !pageContext.may("Admin.Organizations.View") || (await withId(pageContext, text))) return text;
  const { items, total, nextCursor } = await search(pageContext, text, INPUT_LIMITS.pageSize);
  // A deleted organization still has usage to look up.
  if (total === 0 && ID.test(text)) return text;
  const [only, ...others] = items.filter(
    ({ name, externalId }) => externalId === text || foldName(name) === foldName(text),
  );
  if (only && others.length === 0 && !nextCursor) return only.id;
  const problem =
    others.length > 0 || nextCursor
      ? "more than one organization matches this; choose a suggestion, or give the id"
      : "no organization has this name, id or external id";
  throw new RefusalError(invalidField(FIELD, problem));
}

export async function organizationPicker(pageContext: PageContext, form: Form, blank: Choice) {
  if (!pageContext.may("Admin.Organizations.View")) return <Input name={FIELD} label="Organization id" />;
  const menu = await organizationMenu(pageContext);
  if (menu) return <Select name={FIELD} label="Organization" choices={[blank, ...menu]} />;
  const text = form.text(FIELD);
  const chosen = await withId(pageContext, text);
  return (
    <>
      <Input
        name={FIELD}
        type="search"
        label="Organization"
        value={chosen ? labelOf(chosen) : text}
        placeholder="Name, id or external id"
        list="organizations"
        data-suggestions={href(SUGGESTIONS_PATH)}
      />
      <datalist id="organizations" />
    </>
  );
}
