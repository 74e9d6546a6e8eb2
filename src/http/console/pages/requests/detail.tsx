import type { BuiltInScope } from "../../../../base/access.ts";
import { refusal } from "../../../../base/errors.ts";
import type { RequestRecord } from "../../../../domain/requests/entry.ts";
import { findRequest } from "../../../../domain/requests/list.ts";
import { isOperator, type PageContext, usePageContext } from "../../../ui/page-context.ts";
import { Card, Facts, formatCount, LinkButton, Muted, Time } from "../../../ui/parts.tsx";
import { pageReply } from "../../../ui/replies.tsx";
import { Page } from "../../ui/page.tsx";
import { href } from "../../web/paths.ts";
import { CAUSES, type Remedy } from "./causes.ts";
import { formatDuration, Result, toneOf } from "./columns.tsx";
import { Named, type Names, readNames } from "./names.tsx";
import { NotLogged } from "./not-logged.tsx";

const LONGEST_HEADING = 60;

/** A link with no address is left out. */
type Link = [label: string, needs: BuiltInScope, to: string | false];

function Remedies({ entry, names }: { entry: RequestRecord; names: Names }) {
  const { code, method, path, keyId, organizationId, ip } = entry;
  const key = names.keys.has(keyId ?? "") && `/keys/${keyId}`;
  const organization = names.organizations.has(organizationId ?? "") && `/organizations/${organizationId}`;
  const buyer = isOperator(usePageContext()) && organization;
  const links: Record<Remedy, Link> = {
    key: ["Open the key", "Admin.ApiKeys.View", key && href(key)],
    editKey: ["Edit the key", "Admin.ApiKeys.Edit", key && href(`${key}/edit`)],
    newKey: ["Create a key", "Admin.ApiKeys.Create", href("/keys/new", { organizationId })],
    organization: ["Open the organization", "Admin.Organizations.View", organization && href(organization)],
    credits: ["Add credits", "Admin.Organizations.Edit", buyer && href(`${buyer}/credits`)],
    policy: ["See this path's rule", "Admin.Settings.View", href("/policy", { method, path })],
    ipRules: ["Test this address", "Admin.Security.View", href("/ip-rules", { ip })],
    bans: ["See current bans", "Admin.Security.View", href("/security#bans")],
    profiles: ["See profiles", "Admin.Users.View", href("/profiles")],
    plans: ["See plans", "Admin.Settings.View", organization && href("/plans")],
  };
  return (
    <div class="actions">
      {CAUSES[code].remedies?.map((remedy) => {
        const [label, needs, to] = links[remedy];
        return (
          to && (
            <LinkButton needs={needs} to={to}>
              {label}
            </LinkButton>
          )
        );
      })}
    </div>
  );
}

function Verdict({ entry, names }: { entry: RequestRecord; names: Names }) {
  const { code, status, detail } = entry;
  const { what, advice } = CAUSES[code];
  return (
    <section class={`card verdict ${toneOf(code)}`}>
      <h2>{what}</h2>
      {detail && (
        <p>
          <Muted>{code === "upstream_error" ? "What happened:" : "The reason given:"}</Muted> {detail}
        </p>
      )}
      {code === "ok" && status >= 400 && (
        <p>{`The ${status} is your API's own answer, so its logs have the reason.`}</p>
      )}
      {advice && (
        <p>
          <Muted>What to do:</Muted> {advice}
        </p>
      )}
      <Remedies entry={entry} names={names} />
    </section>
  );
}

function Related({ entry: { keyId, organizationId, ip, code } }: { entry: RequestRecord }) {
  const filters = {
    "this key": keyId && { keyId },
    "this organization": organizationId && { organizationId },
    "this address": ip && { ip },
    "this result": { code },
  };
  return (
    <div class="actions">
      {Object.entries(filters).map(
        ([label, filter]) =>
          filter && <LinkButton kind="small" to={href("/requests", filter)}>{`More with ${label}`}</LinkButton>,
      )}
    </div>
  );
}

export async function requestPage(pageContext: PageContext) {
  const { runtime, caller, id } = pageContext;
  const { entry, leftOut } = await findRequest(runtime, caller, id);
  if (!entry) {
    const page = (
      <Page title="Request" narrow>
        <NotLogged requestId={id} leftOut={leftOut} />
      </Page>
    );
    return pageReply(page, { pageContext, refusal: refusal("not_found", "The log has no request with this id.") });
  }
  const names = await readNames(pageContext, [entry]);
  const { requestId, method, path, ip, upstreamMs } = entry;
  const isLong = path.length > LONGEST_HEADING;
  return (
    <Page title={`${method} ${isLong ? `${path.slice(0, LONGEST_HEADING)}…` : path}`} lead={<code>{requestId}</code>}>
      <Verdict entry={entry} names={names} />
      <Card title="The request">
        <Facts
          facts={{
            Result: <Result entry={entry} />,
            Time: <Time at={entry.at} as="exact" />,
            Key: <Named names={names} of="keys" id={entry.keyId} />,
            Organization: <Named names={names} of="organizations" id={entry.organizationId} />,
            Address: ip ? (
              <a class="code" href={href("/requests", { ip })}>
                {ip}
              </a>
            ) : (
              <Muted>Not given</Muted>
            ),
            "Took in all": formatDuration(entry.durationMs),
            "Upstream took": upstreamMs === null ? <Muted>Not called</Muted> : formatDuration(upstreamMs),
            "Units charged": formatCount(entry.units),
            ...(isLong && { Path: <pre>{path}</pre> }),
          }}
        />
      </Card>
      <Related entry={entry} />
    </Page>
  );
}
