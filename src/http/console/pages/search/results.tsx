import { ID_LENGTH } from "../../../../base/crypto.ts";
import { textField } from "../../../../base/fields.ts";
import { parseAddress } from "../../../../base/ip.ts";
import { timeOfRequestId } from "../../../../base/request-id.ts";
import { readKeyActivity } from "../../../../domain/keys/activity.ts";
import { findRequest } from "../../../../domain/requests/list.ts";
import {
  type FoundOrganization,
  findKeys,
  findOrganizations,
  MOST_HITS,
  NEWEST_KEYS_SEARCHED,
} from "../../../../domain/requests/search.ts";
import type { PageContext } from "../../../ui/page-context.ts";
import { Card, Empty, formatCount, LinkButton, Muted, Name } from "../../../ui/parts.tsx";
import { pageReply, seeOther } from "../../../ui/replies.tsx";
import { type Column, Table } from "../../../ui/table.tsx";
import { Page } from "../../ui/page.tsx";
import { href } from "../../web/paths.ts";
import { keyColumns } from "../keys/columns.tsx";
import { NotLogged } from "../requests/not-logged.tsx";

const KEY_PREFIX = new RegExp(`kw_[0-9A-Za-z]{${ID_LENGTH}}(?=_|$)`);
const searchText = textField(1, 256);

const ORGANIZATION_COLUMNS: Column<FoundOrganization>[] = [
  { label: "Name", kind: "wide", cell: ({ id, name }) => <Name name={name} to={href(`/organizations/${id}`)} /> },
  { label: "Plan", kind: "text", cell: ({ planName }) => planName ?? <Muted>None</Muted> },
  { label: "External id", kind: "text", cell: ({ externalId }) => externalId && <code>{externalId}</code> },
];

function NothingFound({ asked, may }: { asked: boolean; may: PageContext["may"] }) {
  return (
    <Card>
      <Empty title={asked ? "Nothing matches" : "Type in the box above"}>
        Try a customer's name or external id, a key's name or prefix, an address, or the id in a reply's X-Request-Id
        header.
        {asked && may("Admin.ApiKeys.View") && (
          <small>
            {`Text inside a key's name is found among the newest ${formatCount(NEWEST_KEYS_SEARCHED)} keys. `}
            The <a href={href("/keys")}>list of keys</a> searches them all. An imported key is not found by its secret.
          </small>
        )}
      </Empty>
    </Card>
  );
}

/**
 * One hit goes straight to its page. What was typed could be a secret, so it is shown again
 * only once it has matched a name, an id or a prefix.
 */
export async function searchReply(pageContext: PageContext, typed: string): Promise<Response> {
  const { runtime, caller, may } = pageContext;
  const prefix = KEY_PREFIX.exec(typed.trim())?.[0];
  const text = prefix ?? searchText.safeParse(typed).data;
  const seesLog = may("Admin.Security.View");

  const address = text && seesLog && parseAddress(text);
  if (address) return seeOther(href("/requests", { ip: address.text }));
  const isRequestId = text !== undefined && seesLog && timeOfRequestId(text.toLowerCase()) !== undefined;
  const logged = isRequestId ? await findRequest(runtime, caller, text) : undefined;
  if (logged?.entry) return seeOther(href(`/requests/${logged.entry.requestId}`));

  const [keys, organizations] = await Promise.all([
    text && may("Admin.ApiKeys.View") ? findKeys(runtime, caller, text) : [],
    text && may("Admin.Organizations.View") ? findOrganizations(runtime, caller, text, !prefix && !logged) : [],
  ]);
  const [only, ...others] = [
    ...organizations.map(({ id }) => `/organizations/${id}`),
    ...keys.map(({ id }) => `/keys/${id}`),
  ];
  if (only && others.length === 0) return seeOther(href(only));
  if (!only) {
    const page = (
      <Page title="Search" narrow>
        {text && logged ? (
          <NotLogged requestId={text} leftOut={logged.leftOut} />
        ) : (
          <NothingFound asked={typed.trim() !== ""} may={may} />
        )}
      </Page>
    );
    return pageReply(page, { pageContext });
  }

  const shownKeys = keys.slice(0, MOST_HITS);
  const { name, status, organization, lastUsed } = keyColumns(await readKeyActivity(runtime, caller, shownKeys));
  const all = (path: string, found: unknown[]) =>
    found.length > MOST_HITS && (
      <LinkButton kind="small" to={href(path, { search: text })}>
        See all matches
      </LinkButton>
    );
  const page = (
    <Page title="Search" lead={`Matches for “${text}”`}>
      {organizations.length > 0 && (
        <Card title="Organizations" aside={all("/organizations", organizations)}>
          <Table caption="Organizations" rows={organizations.slice(0, MOST_HITS)} columns={ORGANIZATION_COLUMNS} />
        </Card>
      )}
      {keys.length > 0 && (
        <Card title="Keys" aside={all("/keys", keys)}>
          <Table caption="Keys" rows={shownKeys} columns={[name, status, organization, lastUsed]} />
        </Card>
      )}
    </Page>
  );
  return pageReply(page, { pageContext });
}
