import { createContext, type PropsWithChildren, useContext } from "hono/jsx";
import { FORCE_ADVICE } from "../../base/errors.ts";
import { Form, SHOWN_FIELD } from "./form.ts";
import { usePageContext } from "./page-context.ts";
import { FIRST_PAGE } from "./page-trail.ts";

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

const NOT_FILTERS = ["sort", "limit", "done", "count", ...Object.keys(FIRST_PAGE)];

interface QueryFormProps {
  form: Form;
  submit: string;
  /** For a form that is the page's content, as a tester is. Otherwise a phone shows a button that opens it. */
  alwaysOpen?: boolean;
}

/** Filters and testers: the values go in the page's address. */
export function QueryForm({ form, submit, alwaysOpen, children }: PropsWithChildren<QueryFormProps>) {
  const folds = !alwaysOpen && !form.refusal;
  const applied = [...form.values].filter(([name, value]) => value && !NOT_FILTERS.includes(name)).length;
  return (
    <>
      {folds && (
        <div class="filters-toggle">
          <button type="button" class="button small" popovertarget="filters">
            {applied > 0 ? `Filters (${applied})` : "Filters"}
          </button>
        </div>
      )}
      <form
        class="filters"
        method="get"
        action={usePageContext().context.path}
        {...(folds && { id: "filters", popover: "auto" })}
      >
        <FormContext.Provider value={form}>{children}</FormContext.Provider>
        <button type="submit" class="button">
          {submit}
        </button>
        {form.unplacedErrors.length > 0 && <Problem form={form} />}
      </form>
    </>
  );
}
