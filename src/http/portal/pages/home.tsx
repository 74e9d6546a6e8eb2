// The first page: plan, keys, usage and the latest failures.

import type { JSX } from "hono/jsx/jsx-runtime";
import { readStanding } from "../../../domain/billing/organization-standing.ts";
import { getOrganization } from "../../../domain/identity/organizations.ts";
import { portalOf } from "../../../domain/portal/identify.ts";
import type { PageContext } from "../../ui/page-context.ts";
import type { App } from "../../ui/page-routes.ts";
import { customer, route } from "../access.tsx";
import { Page } from "../frame.tsx";
import { noticeOf } from "../paths.ts";
import { failuresSection } from "./failures.tsx";
import { keysSection } from "./keys.tsx";
import { PlanSection } from "./plan.tsx";
import { usageSection } from "./usage.tsx";

async function home(pageContext: PageContext): Promise<JSX.Element> {
  const { runtime, caller, zone } = pageContext;
  const { organizationId, readOnly } = portalOf(caller.principal);
  const [{ name }, standing] = await Promise.all([
    getOrganization(runtime, caller, organizationId),
    readStanding(runtime, caller, organizationId),
  ]);
  const sections = await Promise.all([
    keysSection(pageContext, standing),
    usageSection(pageContext, standing),
    failuresSection(pageContext),
  ]);
  const notice = noticeOf(pageContext);
  return (
    <Page title={name} lead={readOnly && "You can view this account, but not change it."} wide>
      {notice && (
        <p class="banner good" role="status">
          {notice}
        </p>
      )}
      <PlanSection standing={standing} />
      {sections}
      <p class="hint">{`Times are in ${zone.name}. Quotas and usage count days and months in UTC.`}</p>
    </Page>
  );
}

export function mountHome(app: App): void {
  route(app, "GET", "", customer("Admin.ApiKeys.View"), home);
}
