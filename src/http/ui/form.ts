import { type FieldError, fail, type Refusal, RefusalError } from "../../base/errors.ts";
import { INPUT_LIMITS } from "../../base/input-limits.ts";
import { readBody } from "../pipeline/body.ts";

export type FormValues = Record<string, string | number | boolean | readonly string[] | null | undefined>;

/** The hidden field in which a form carries the values that it was first shown with. */
export const SHOWN_FIELD = "shown";
/** The name of any field that is never sent back to the browser. */
export const SECRET_FIELD = "secret";

function concerns({ field }: FieldError, name: string): boolean {
  return field === name || field.startsWith(`${name}.`);
}

function refuseFieldCount(): never {
  return fail("too_large", `A form may have at most ${INPUT_LIMITS.formFields} fields.`);
}

/** Fields that a form carries inside one of its own. */
export function boundedFields(encoded: string): URLSearchParams {
  const values = new URLSearchParams(encoded);
  return values.size > INPUT_LIMITS.formFields ? refuseFieldCount() : values;
}

/** What a form holds, as typed, and why it was refused if it was. Fields are named as the API names them. */
export class Form {
  readonly values: URLSearchParams;
  readonly upload: File | undefined;
  readonly refusal: Refusal | undefined;

  constructor(values: URLSearchParams, upload?: File, refusal?: Refusal) {
    this.values = values;
    this.upload = upload;
    this.refusal = refusal;
  }

  static of(given: FormValues): Form {
    const values = new URLSearchParams();
    for (const [name, value] of Object.entries(given)) {
      if (value === null || value === undefined || value === false) continue;
      for (const item of [value].flat()) values.append(name, String(item));
    }
    return new Form(values);
  }

  /** A copy with some fields replaced. */
  with(given: FormValues): Form {
    const kept = [...this.values].filter(([name]) => !Object.hasOwn(given, name));
    return new Form(new URLSearchParams([...kept, ...Form.of(given).values]), this.upload, this.refusal);
  }

  refused(refusal: Refusal): Form {
    return new Form(this.values, this.upload, refusal);
  }

  /** Browsers send every line break as CRLF. */
  text(name: string): string {
    return (this.values.get(name) ?? "").replaceAll("\r\n", "\n");
  }

  /** Undefined when blank. */
  optional(name: string): string | undefined {
    return this.text(name).trim() || undefined;
  }

  number(name: string): number | undefined {
    const text = this.optional(name);
    return text === undefined ? undefined : Number(text);
  }

  checked(name: string): boolean {
    return this.values.has(name);
  }

  /** Ticked boxes and typed lists alike, sorted. */
  list(name: string): string[] {
    const items = this.values.getAll(name).flatMap((value) => value.split(/[\s,]+/));
    return [...new Set(items)].filter((item) => item !== "").sort();
  }

  /** The named fields that are not blank. */
  pick(...names: string[]): Record<string, string> {
    return Object.fromEntries(names.map((name) => [name, this.text(name).trim()]).filter(([, text]) => text));
  }

  get shown(): Form {
    return new Form(boundedFields(this.text(SHOWN_FIELD)));
  }

  /** The parts of `inputOf` that the user altered, so that a save cannot undo what someone else changed meanwhile. */
  changes(inputOf: (form: Form) => Record<string, unknown>): Record<string, unknown> {
    const before = inputOf(this.shown);
    const altered = ([name, value]: [string, unknown]) => JSON.stringify(value) !== JSON.stringify(before[name]);
    return Object.fromEntries(Object.entries(inputOf(this)).filter(altered));
  }

  errorsOf(name: string): string[] {
    return (this.refusal?.errors ?? []).filter((error) => concerns(error, name)).map(({ message }) => message);
  }

  /** Errors that no field of this form will show. */
  get unplacedErrors(): FieldError[] {
    const names = [...this.values.keys()];
    return (this.refusal?.errors ?? []).filter((error) => !names.some((name) => concerns(error, name)));
  }

  /** Runs a look-up with this form's values. If they are bad, the form comes back with the reason. */
  async lookUp<Result>(work: () => Result | Promise<Result>): Promise<{ form: Form; result?: Result }> {
    try {
      return { form: this, result: await work() };
    } catch (error) {
      if (!(error instanceof RefusalError) || error.refusal.code !== "invalid_request") throw error;
      return { form: this.refused(error.refusal) };
    }
  }
}

export async function readForm(request: Request, maxBytes: number = INPUT_LIMITS.adminBodyBytes): Promise<Form> {
  const bytes = await readBody(request, maxBytes);
  const values = new URLSearchParams();
  if (bytes.length === 0) return new Form(values);
  const fields = await new Response(bytes, { headers: { "content-type": request.headers.get("content-type") ?? "" } })
    .formData()
    .catch(() => fail("invalid_request", "The body is not a form."));
  let upload: File | undefined;
  for (const [name, value] of fields as Iterable<[string, string | File]>) {
    if (values.size >= INPUT_LIMITS.formFields) refuseFieldCount();
    // A file field counts as a field even when it is empty, so that its errors are shown beside it.
    values.append(name, typeof value === "string" ? value : "");
    if (typeof value !== "string" && value.name !== "") upload = value;
  }
  return new Form(values, upload);
}
