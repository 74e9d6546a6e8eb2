import type { Child } from "hono/jsx";
import { LockOutOverride } from "../../ui/fields.tsx";
import type { Form } from "../../ui/form.ts";
import type { PageContext } from "../../ui/page-context.ts";
import type { App } from "../access.tsx";
import { type FormPage, formPage } from "../routes.ts";
import { FormScreen } from "../ui/form-screen.tsx";
import { done } from "../web/notices.ts";

interface Deletion extends Omit<FormPage, "render" | "submit"> {
  /** The console path to come back to. */
  list: string;
  noun: string;
  /** Says what will happen to the record, given its `initial` values. */
  warning(record: Form): Child;
  remove(pageContext: PageContext, form: Form): Promise<void>;
}

/** A page that asks before it deletes. */
export function deletionPage(app: App, { list, noun, warning, remove, ...page }: Deletion): void {
  formPage(app, {
    ...page,
    render: (_, form) => (
      <FormScreen form={form} title={`Delete this ${noun}?`} submit={`Delete ${noun}`} back={list} danger>
        <p>{warning(form.shown)}</p>
        <LockOutOverride />
      </FormScreen>
    ),
    submit: async (pageContext, form) => {
      await remove(pageContext, form);
      return done(list, "deleted");
    },
  });
}
