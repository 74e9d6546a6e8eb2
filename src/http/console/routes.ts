import type { JSX } from "hono/jsx/jsx-runtime";
import type { BuiltInScope } from "../../base/access.ts";
import type { Access } from "../../guard/access.ts";
import { refusalFor } from "../../storage/runtime.ts";
import { Form, type FormValues, readForm, SHOWN_FIELD } from "../ui/form.ts";
import { type PageContext, pageContextOf } from "../ui/page-context.ts";
import { pageReply } from "../ui/replies.tsx";
import { type App, admit, CONSOLE_LIMIT, type Method, mountOnOwnOrigin } from "./access.tsx";

type Outcome = JSX.Element | Response;

/** Any credential that could have signed in. */
export const SIGNED_IN: Access = { role: "Administrator", unbilled: true };

/** Mounts a route for signed-in callers. It is charged to the console's limit unless `access` names another, and is on no bill. */
export function route(
  app: App,
  method: Method,
  path: string,
  access: Access,
  answer: (pageContext: PageContext) => Outcome | Promise<Outcome>,
): void {
  const charged = { ...access, unbilled: true, limit: access.limit ?? CONSOLE_LIMIT };
  mountOnOwnOrigin(app, method, path, charged, async (context, id) => {
    const stopped = await admit(context, charged);
    if (stopped) return stopped;
    const pageContext = pageContextOf(context, id);
    const outcome = await answer(pageContext);
    return outcome instanceof Response ? outcome : pageReply(outcome, { pageContext });
  });
}

interface Submission {
  path: string;
  access: Access;
  maxBodyBytes?: number;
  /** Shows only what the form holds, since a caller who may write need not be one who may read. */
  render(pageContext: PageContext, form: Form): JSX.Element | Promise<JSX.Element>;
  submit(pageContext: PageContext, form: Form): Promise<Outcome>;
}

/** Takes a form. If it is refused, it is shown again as typed, with the reason. */
export function submission(app: App, { path, access, maxBodyBytes, render, submit }: Submission): void {
  route(app, "POST", path, access, async (pageContext) => {
    const form = await readForm(pageContext.context.request, maxBodyBytes);
    try {
      return await submit(pageContext, form);
    } catch (error) {
      const refusal = refusalFor(pageContext.runtime, error);
      return pageReply(await render(pageContext, form.refused(refusal)), { pageContext, refusal });
    }
  });
}

export interface FormPage extends Submission {
  /** The scope that `initial` needs, if it reads stored data. */
  reads?: BuiltInScope;
  initial?(pageContext: PageContext): FormValues | Promise<FormValues>;
}

/** A form and its submission, at one address. */
export function formPage(app: App, page: FormPage): void {
  const { role, scopes = [] } = page.access;
  route(app, "GET", page.path, { role, scopes: page.reads ? [...scopes, page.reads] : scopes }, async (pageContext) => {
    const form = Form.of((await page.initial?.(pageContext)) ?? {});
    return page.render(pageContext, form.with({ [SHOWN_FIELD]: form.values.toString() }));
  });
  submission(app, page);
}
