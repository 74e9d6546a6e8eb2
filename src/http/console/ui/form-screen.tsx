import type { Child, PropsWithChildren } from "hono/jsx";
import type { Form } from "../../ui/form.ts";
import { PostForm } from "../../ui/forms.tsx";
import { usePageContext } from "../../ui/page-context.ts";
import { href } from "../web/paths.ts";
import { Page } from "./page.tsx";

interface FormScreenProps {
  form: Form;
  title: string;
  lead?: Child;
  submit: string;
  /** The console path that Cancel leads to. */
  back: string;
  danger?: boolean;
  wide?: boolean;
  multipart?: boolean;
}

/** A page that is one form, posted to the page's own address. */
export function FormScreen(props: PropsWithChildren<FormScreenProps>) {
  const { form, title, lead, submit, back, danger, wide, multipart, children } = props;
  return (
    <Page title={title} lead={lead} narrow={!wide}>
      <div class="card padded">
        <PostForm form={form} action={usePageContext().context.path} multipart={multipart}>
          {children}
          <div class="actions">
            <button type="submit" class={danger ? "button primary danger" : "button primary"}>
              {submit}
            </button>
            <a class="button" href={href(back)}>
              Cancel
            </a>
          </div>
        </PostForm>
      </div>
    </Page>
  );
}
