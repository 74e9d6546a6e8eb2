import { isBuiltInScope, sortedSet } from "../../../base/access.ts";
import { readCatalogue } from "../../../domain/identity/catalogue.ts";
import { type FieldProps, Input } from "../../ui/fields.tsx";
import { useForm } from "../../ui/forms.tsx";
import type { PageContext } from "../../ui/page-context.ts";

/** The catalogue for a caller who may read it, and otherwise the caller's own scopes. */
export async function scopesOnOffer({ runtime, caller, may }: PageContext): Promise<readonly string[]> {
  return may("Admin.Roles.View") ? readCatalogue(runtime) : caller.principal.scopes;
}

export function ScopePicker({ name, label, hint, offered }: FieldProps & { offered: readonly string[] }) {
  const chosen = useForm().list(name);
  const all = sortedSet([...offered, ...chosen]);
  const boxes = (scopes: string[]) => (
    <div class="checks">
      {scopes.map((scope) => (
        <label class="check">
          <input type="checkbox" name={name} value={scope} checked={chosen.includes(scope)} />
          <code>{scope}</code>
        </label>
      ))}
    </div>
  );
  const operators = all.filter((scope) => !isBuiltInScope(scope));
  return (
    <fieldset class="scopes">
      <legend>{label}</legend>
      {hint && <p class="hint">{hint}</p>}
      {operators.length > 0 && boxes(operators)}
      <details open={chosen.some(isBuiltInScope)}>
        <summary>Keyward's own scopes</summary>
        {boxes(all.filter(isBuiltInScope))}
      </details>
      <Input name={name} value="" label={`Other ${label.toLowerCase()}`} placeholder="orders.read, orders.write" />
    </fieldset>
  );
}
