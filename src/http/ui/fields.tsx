import type { Child, PropsWithChildren } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { SECRET_FIELD } from "./form.ts";
import { mayBeForced, useForm } from "./forms.tsx";

export interface FieldProps {
  name: string;
  label: string;
  hint?: Child;
}

export type Choice = string | readonly [value: string, label: string];

/** Ties a control to its hint and errors. */
function controlAttributes({ name, hint }: FieldProps) {
  const invalid = useForm().errorsOf(name).length > 0;
  return {
    name,
    id: `field-${name}`,
    "aria-invalid": invalid ? ("true" as const) : undefined,
    "aria-describedby": hint || invalid ? `notes-${name}` : undefined,
  };
}

function Field({ name, label, hint, children }: PropsWithChildren<FieldProps>) {
  const errors = useForm().errorsOf(name);
  return (
    <div class="field">
      <label for={`field-${name}`}>{label}</label>
      {children}
      {(hint || errors.length > 0) && (
        <div id={`notes-${name}`}>
          {errors.map((message) => (
            <p class="error">{message}</p>
          ))}
          {hint && <p class="hint">{hint}</p>}
        </div>
      )}
    </div>
  );
}

export function Input({ name, label, hint, ...attributes }: FieldProps & JSX.IntrinsicElements["input"]) {
  const field = { name, label, hint };
  const value = name === SECRET_FIELD || attributes.type === "file" ? undefined : useForm().text(name);
  return (
    <Field {...field}>
      <input type="text" autocomplete="off" value={value} {...controlAttributes(field)} {...attributes} />
    </Field>
  );
}

export function TextArea({ rows, code, ...field }: FieldProps & { rows: number; code?: boolean }) {
  return (
    <Field {...field}>
      <textarea rows={rows} class={code ? "code" : undefined} spellcheck={!code} {...controlAttributes(field)}>
        {/* An HTML parser drops the first line break. */}
        {`\n${useForm().text(field.name)}`}
      </textarea>
    </Field>
  );
}

export function Select({ choices, ...field }: FieldProps & { choices: readonly Choice[] }) {
  const chosen = useForm().text(field.name);
  const options = choices.map((choice) => (typeof choice === "string" ? [choice, choice] : choice));
  // Otherwise the browser would quietly send the first option in its place.
  if (chosen && !options.some(([value]) => value === chosen)) options.push([chosen, chosen]);
  return (
    <Field {...field}>
      <select {...controlAttributes(field)}>
        {options.map(([value, label]) => (
          <option value={value} selected={value === chosen}>
            {label}
          </option>
        ))}
      </select>
    </Field>
  );
}

export function Checkbox({ name, label, hint }: FieldProps) {
  const notes = hint ? `notes-${name}` : undefined;
  const box = (
    <label class="check">
      <input type="checkbox" name={name} value="true" checked={useForm().checked(name)} aria-describedby={notes} />
      {label}
    </label>
  );
  if (!hint) return box;
  return (
    <div>
      {box}
      <p class="hint check-hint" id={notes}>
        {hint}
      </p>
    </div>
  );
}

/** Appears once a change has been refused for shutting out the person who makes it. */
export function LockOutOverride() {
  return mayBeForced(useForm()) ? <Checkbox name="force" label="Go ahead, even though it shuts me out" /> : null;
}
