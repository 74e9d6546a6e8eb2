import { createContext, type PropsWithChildren, useContext } from "hono/jsx";
import { FORCE_ADVICE } from "../../base/errors.ts";
import { Form, SHOWN_FIELD } from "./form.ts";
import { usePageContext } from "./page-context.ts";

const FormContext = createContext(Form.of({}));

/** The form that a field sits in. */
export function useForm(): Form {
  return useContext(FormContext);
}

export function Hidden({ values }: { values: Iterable<[string, string]> }) {
  return (
    <>
      {[...values].map(([name, value]) => (
        <input type="hidden" name={name} value={value} />
      ))}
    </>
  );
}

/** The console then offers a box to tick in place of the API's advice. */
export function mayBeForced({ refusal }: Form): boolean {
  return refusal?.detail.endsWith(FORCE_ADVICE) ?? false;
}

function Problem({ form: { refusal, unplacedErrors } }: { form: Form }) {
  if (!refusal) return null;
  return (
    <div class="banner bad" role="alert">
      <p>
        {refusal.errors ? "That did not work. Correct it and try again." : refusal.detail.replace(FORCE_ADVICE, "")}
      </p>
      {unplacedErrors.length > 0 && (
        <ul>
          {unplacedErrors.map(({ field, message }) => (
            <li>{`${field}: ${message}`}</li>
          ))}
        </ul>
      )}
    </div>
  );
}

interface PostFormProps {
  form: Form;
  action: string;
  multipart?: boolean;
}

export function PostForm({ form, action, multipart, children }: PropsWithChildren<PostFormProps>) {
  return (
    <form class="stack" method="post" action={action} enctype={multipart ? "multipart/form-data" : undefined}>
      <Problem form={form} />
      <Hidden values={Object.entries(form.pick(SHOWN_FIELD))} />
      <FormContext.Provider value={form}>{children}</FormContext.Provider>
    </form>
  );
}

/** Filters and testers: the values go in the page's address. */
export function QueryForm({ form, submit, children }: PropsWithChildren<{ form: Form; submit: string }>) {
  return (
    <form class="filters" method="get" action={usePageContext().context.path}>
      <FormContext.Provider value={form}>{children}</FormContext.Provider>
      <button type="submit" class="button">
        {submit}
      </button>
      {form.unplacedErrors.length > 0 && <Problem form={form} />}
    </form>
  );
}
