import { fail } from "../../../../base/errors.ts";
import { INPUT_LIMITS } from "../../../../base/input-limits.ts";
import { differencesOf } from "../../../../domain/policy/differences.ts";
import { proposeRestore } from "../../../../domain/policy/store.ts";
import {
  DEFAULT_TAG,
  getVersion,
  KEPT_VERSIONS,
  listVersions,
  type VersionRecord,
  versionNumber,
} from "../../../../domain/policy/versions.ts";
import { administrator } from "../../../../guard/access.ts";
import { type Choice, Select } from "../../../ui/fields.tsx";
import { QueryForm } from "../../../ui/forms.tsx";
import type { PageContext } from "../../../ui/page-context.ts";
import type { App } from "../../../ui/page-routes.ts";
import { Badge, Card, formatCount, LinkButton, Name, Time } from "../../../ui/parts.tsx";
import { type Column, PagedTable, pageAsked, Table } from "../../../ui/table.tsx";
import { route } from "../../routes.ts";
import { Page } from "../../ui/page.tsx";
import { href } from "../../web/paths.ts";
import { changePage } from "./change-page.tsx";
import { Changes } from "./review.tsx";
import { LimitsCard, RulesCard } from "./tables.tsx";

const PATH = "/policy/versions";
const RECENT = { limit: 3 };

function numberOf(text: string): number {
  return versionNumber.safeParse(text).data ?? fail("not_found", "A version has a whole number from 1.");
}

function originOf({ etag, restoredFrom, loosePatterns }: VersionRecord): string | undefined {
  if (restoredFrom) return `Restored from version ${restoredFrom}`;
  if (loosePatterns) return "Saved by release 0.1.0";
  return etag === `"${DEFAULT_TAG}"` ? "The default policy" : undefined;
}

function RestoreButton({ version: { number, inForce }, kind }: { version: VersionRecord; kind: "small" | "primary" }) {
  if (inForce) return null;
  return (
    <LinkButton
      kind={kind}
      needs="Admin.Settings.Edit"
      about={`version ${number}`}
      to={href(`${PATH}/${number}/restore`)}
    >
      Restore
    </LinkButton>
  );
}

function columnsFor({ may }: PageContext): Column<VersionRecord>[] {
  const columns: Column<VersionRecord>[] = [
    {
      label: "Version",
      kind: "wide",
      cell: (version) => (
        <>
          <a href={href(`${PATH}/${version.number}`)}>Version {version.number}</a>{" "}
          {version.inForce && <Badge tone="good">in force</Badge>}
          {originOf(version) && <small>{originOf(version)}</small>}
        </>
      ),
    },
    { label: "Rules", kind: "number", cell: ({ rules }) => formatCount(rules) },
    { label: "Saved by", kind: "text", cell: ({ savedByName }) => savedByName && <Name name={savedByName} plain /> },
    { label: "Saved", cell: ({ savedAt }) => savedAt && <Time at={savedAt} /> },
  ];
  const restore = (version: VersionRecord) => <RestoreButton version={version} kind="small" />;
  return may("Admin.Settings.Edit") ? [...columns, { label: "Actions", kind: "controls", cell: restore }] : columns;
}

export async function recentVersionsCard(pageContext: PageContext) {
  const { items } = await listVersions(pageContext.runtime, pageContext.caller, RECENT);
  return (
    <Card title="Versions" aside={<a href={href(PATH)}>All versions</a>}>
      <Table caption="The latest versions" columns={columnsFor(pageContext)} rows={items} />
    </Card>
  );
}

async function versionsPage(pageContext: PageContext) {
  const page = await listVersions(pageContext.runtime, pageContext.caller, pageAsked(pageContext));
  return (
    <Page title="Policy versions" lead={`Each save makes a version. The last ${KEPT_VERSIONS} are kept.`}>
      <Card>
        <PagedTable caption="Policy versions, newest first" columns={columnsFor(pageContext)} page={page} />
      </Card>
    </Page>
  );
}

function choiceOf({ number, inForce }: VersionRecord): Choice {
  return [`${number}`, `Version ${number}${inForce ? " (in force)" : ""}`];
}

/** One version, and what changed since another: by default the one before it. */
async function versionPage(pageContext: PageContext) {
  const { runtime, caller, id, query } = pageContext;
  const [version, all] = await Promise.all([
    getVersion(runtime, caller, numberOf(id)),
    listVersions(runtime, caller, { limit: INPUT_LIMITS.pageSize }),
  ]);
  const others = all.items.filter(({ number }) => number !== version.number);
  const asked = query.optional("from");
  const from = asked ? numberOf(asked) : (others.find(({ number }) => number < version.number) ?? others[0])?.number;
  const base = from === undefined ? undefined : await getVersion(runtime, caller, from);
  const { savedAt, savedByName, inForce, policy } = version;
  const lead = (
    <>
      {inForce && <Badge tone="good">in force</Badge>} {originOf(version) && `${originOf(version)}. `}
      {savedAt && (
        <>
          Saved <Time at={savedAt} />
          {savedByName && ` by ${savedByName}`}.
        </>
      )}
    </>
  );
  return (
    <Page
      title={`Policy version ${version.number}`}
      lead={lead}
      actions={<RestoreButton version={version} kind="primary" />}
    >
      {base && (
        <Card title={`From version ${from} to version ${version.number}`}>
          <QueryForm form={query.with({ from })} submit="Compare" alwaysOpen>
            <Select name="from" label="Compare with" choices={others.map(choiceOf)} />
          </QueryForm>
          <div class="padded">
            <Changes changes={differencesOf(base.policy, policy)} />
          </div>
        </Card>
      )}
      <RulesCard policy={policy} />
      <LimitsCard policy={policy} />
    </Page>
  );
}

export function mountVersions(app: App): void {
  const view = administrator("Admin.Settings.View");
  route(app, "GET", PATH, view, versionsPage);
  route(app, "GET", `${PATH}/:id`, view, versionPage);
  changePage(app, {
    path: `${PATH}/:id/restore`,
    title: "Restore this version?",
    save: "Restore version",
    propose: (_policy, _form, { runtime, caller, id }) => proposeRestore(runtime, caller, numberOf(id)),
  });
}
