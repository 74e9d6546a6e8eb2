// Every change to the policy takes the same steps: a form, a review of what it would do, and the save.
import type { Child } from "hono/jsx";
import { utf8 } from "../../../../base/crypto.ts";
import { type FieldError, fail, invalidFields, parseInput, RefusalError } from "../../../../base/errors.ts";
import { INPUT_LIMITS } from "../../../../base/input-limits.ts";
import { type Policy, policyDocument } from "../../../../domain/policy/document.ts";
import { type PolicyReview, reviewProposal } from "../../../../domain/policy/review.ts";
import {
  POLICY_CHANGED,
  type Proposal,
  readPolicy,
  type StoredPolicy,
  saveProposal,
} from "../../../../domain/policy/store.ts";
import { administrator } from "../../../../guard/access.ts";
import { refusalFor } from "../../../../storage/runtime.ts";
import { Form, type FormValues, readForm } from "../../../ui/form.ts";
import { Hidden, PostForm } from "../../../ui/forms.tsx";
import { type PageContext, usePageContext } from "../../../ui/page-context.ts";
import type { App } from "../../../ui/page-routes.ts";
import { pageReply } from "../../../ui/replies.tsx";
import { route } from "../../routes.ts";
import { FormScreen } from "../../ui/form-screen.tsx";
import { Page } from "../../ui/page.tsx";
import { done } from "../../web/notices.ts";
import { href } from "../../web/paths.ts";
import { Changes, Warnings } from "./review.tsx";

/** A review shows the policy in force, so it needs the scope to read it too. */
const ACCESS = { ...administrator("Admin.Settings.Edit"), scopes: ["Admin.Settings.Edit", "Admin.Settings.View"] };

/** Laid out for reading, a policy is longer than it is when stored. */
const MOST_FORM_BYTES = 2 * INPUT_LIMITS.adminBodyBytes;

export interface ChangePage {
  path: string;
  title: string;
  /** The words on the button that saves. */
  save?: string;
  wide?: boolean;
  /** The form's first values, and any that `propose` needs to find what it changes. */
  initial?(policy: Policy, pageContext: PageContext): FormValues;
  /** With no fields, the page opens at the review. */
  fields?(policy: Policy, form: Form, pageContext: PageContext): Child | Promise<Child>;
  propose(policy: Policy, form: Form, pageContext: PageContext): Proposal | Promise<Proposal>;
  /** Puts a fault in the whole policy on one of the form's fields. */
  place?(error: FieldError, policy: Policy, form: Form): FieldError | undefined;
}

/** Validates a whole policy, as the API would. */
export function proposalOf(document: unknown): Proposal {
  const policy = parseInput(policyDocument, document);
  if (utf8(JSON.stringify(policy)).length > INPUT_LIMITS.adminBodyBytes) {
    fail("too_large", `The policy would be larger than ${INPUT_LIMITS.adminBodyBytes / 1024} KB.`);
  }
  return { policy };
}

/** Counts rules from 1, as the policy page does. */
export function describePlace({ field }: FieldError): string {
  return field.replace(/^rules\.(\d+)(\.?)/, (_, index, dot) => `Rule ${Number(index) + 1}${dot && ", "}`);
}

function ReviewScreen({ page, form, review }: { page: ChangePage; form: Form; review?: PolicyReview }) {
  const isRisky = review?.warnings.some(({ code }) => code !== "shadowed");
  return (
    <Page title={page.fields ? "Review the change" : page.title} lead="Nothing is saved until you confirm." narrow>
      <div class="card padded">
        <PostForm form={form} action={usePageContext().context.path} multipart>
          <Hidden values={form.values} />
          {review && <Warnings warnings={review.warnings} />}
          {review && <Changes changes={review.changes} />}
          <div class="actions">
            {review && (
              <button type="submit" name="step" value="save" class={`button primary ${isRisky ? "danger" : ""}`}>
                {page.save ?? "Save policy"}
              </button>
            )}
            {page.fields && (
              <button type="submit" name="step" value="edit" class="button">
                Back to editing
              </button>
            )}
            <a class="button" href={href("/policy")}>
              Cancel
            </a>
          </div>
        </PostForm>
      </div>
    </Page>
  );
}

async function editScreen(page: ChangePage, pageContext: PageContext, { policy }: StoredPolicy, form: Form) {
  if (!page.fields) return <ReviewScreen page={page} form={form} />;
  return (
    <FormScreen form={form} title={page.title} submit="Review" back="/policy" wide={page.wide} multipart>
      <Hidden values={[["etag", form.text("etag")]]} />
      {await page.fields(policy, form, pageContext)}
    </FormScreen>
  );
}

const CHANGED_MEANWHILE = {
  ...POLICY_CHANGED,
  detail:
    "The policy has changed since you opened this page, so nothing was saved. Here is what your change does to it now.",
};

/** Saves only if the policy is still the one that was reviewed. Otherwise it reviews the change against the present one. */
async function reviewOrSave(
  page: ChangePage,
  pageContext: PageContext,
  inForce: StoredPolicy,
  form: Form,
  saves: boolean,
) {
  const { runtime, caller } = pageContext;
  const proposal = await page.propose(inForce.policy, form, pageContext);
  const refusal = form.text("etag") === inForce.etag ? undefined : CHANGED_MEANWHILE;
  if (saves && !refusal) {
    await saveProposal(runtime, caller, proposal, inForce.etag);
    return done("/policy", "saved");
  }
  const review = await reviewProposal(runtime, inForce, proposal);
  const shown = new Form(form.with({ etag: inForce.etag }).values, undefined, refusal);
  return pageReply(<ReviewScreen page={page} form={shown} review={review} />, { pageContext, refusal });
}

async function answer(
  page: ChangePage,
  pageContext: PageContext,
  inForce: StoredPolicy,
  form: Form,
  step: string,
): Promise<Response> {
  const { runtime } = pageContext;
  if (step === "edit") return pageReply(await editScreen(page, pageContext, inForce, form), { pageContext });
  try {
    return await reviewOrSave(page, pageContext, inForce, form, step === "save");
  } catch (error) {
    const lostRace = error instanceof RefusalError && error.refusal === POLICY_CHANGED;
    if (lostRace) return answer(page, pageContext, await readPolicy(runtime), form, "review");
    const given = refusalFor(runtime, error);
    const place = (fault: FieldError) =>
      page.place?.(fault, inForce.policy, form) ?? { ...fault, field: describePlace(fault) };
    const refusal = given.errors ? invalidFields(given.errors.map(place)) : given;
    return pageReply(await editScreen(page, pageContext, inForce, form.refused(refusal)), { pageContext, refusal });
  }
}

export function changePage(app: App, page: ChangePage): void {
  route(app, "GET", page.path, ACCESS, async (pageContext) => {
    const inForce = await readPolicy(pageContext.runtime);
    const form = Form.of({ ...page.initial?.(inForce.policy, pageContext), etag: inForce.etag });
    return answer(page, pageContext, inForce, form, page.fields ? "edit" : "review");
  });
  route(app, "POST", page.path, ACCESS, async (pageContext) => {
    const form = await readForm(pageContext.context.request, MOST_FORM_BYTES);
    return answer(
      page,
      pageContext,
      await readPolicy(pageContext.runtime),
      form.with({ step: null }),
      form.text("step"),
    );
  });
}
