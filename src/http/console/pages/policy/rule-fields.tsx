// One rule as a form's values, and back.
import type { PropsWithChildren } from "hono/jsx";
import { BUILT_IN_LIMITS, ROLES } from "../../../../base/access.ts";
import type { Policy, PolicyRule } from "../../../../domain/policy/document.ts";
import { USUAL_METHODS } from "../../../../domain/policy/request-sets.ts";
import { Checkbox, type Choice, type FieldProps, Input, Select, TextArea } from "../../../ui/fields.tsx";
import type { Form, FormValues } from "../../../ui/form.ts";
import { useForm } from "../../../ui/forms.tsx";
import { describeRate } from "../../../ui/limits.ts";
import type { PageContext } from "../../../ui/page-context.ts";
import { planMenu } from "../../ui/menus.ts";
import { ScopePicker, scopesOnOffer } from "../../ui/scope-picker.tsx";
import { LABELS } from "./review.tsx";

export function valuesOf({ inject = {}, pathFields = [], ...rest }: PolicyRule): FormValues {
  const headers = Object.entries(inject).map(([name, reference]) => `${name}: ${reference}`);
  return { ...rest, inject: headers.join("\n"), pathFields: pathFields.join("\n") };
}

function linesOf(form: Form, name: string): string[] {
  return form
    .text(name)
    .split("\n")
    .flatMap((line) => line.trim() || []);
}

function unlessEmpty<Item>(items: Item[]): Item[] | undefined {
  return items.length > 0 ? items : undefined;
}

/** Not yet validated. A blank field is left out. */
export function ruleOf(form: Form): Record<keyof PolicyRule, unknown> {
  const headers = linesOf(form, "inject").map((line) => {
    const [name = "", ...reference] = line.split(":");
    return [name.trim(), reference.join(":").trim()];
  });
  return {
    path: form.text("path"),
    description: form.optional("description"),
    methods: unlessEmpty(form.list("methods")),
    public: form.text("public") === "true" || undefined,
    role: form.optional("role"),
    scopes: unlessEmpty(form.list("scopes")),
    plans: unlessEmpty(form.list("plans")),
    keyQuery: form.optional("keyQuery"),
    rateLimit: form.optional("rateLimit"),
    cost: form.number("cost"),
    meter: form.optional("meter"),
    upstream: form.optional("upstream"),
    stripPrefix: form.optional("stripPrefix"),
    timeoutSeconds: form.number("timeoutSeconds"),
    stream: form.checked("stream") || undefined,
    inject: unlessEmpty(headers) && Object.fromEntries(headers),
    pathFields: unlessEmpty(linesOf(form, "pathFields")),
  };
}

const named = (name: keyof PolicyRule) => ({ name, label: LABELS[name] });

function Group({ title, children }: PropsWithChildren<{ title: string }>) {
  return (
    <fieldset class="scopes group">
      <legend>{title}</legend>
      {children}
    </fieldset>
  );
}

/** For fields that few rules set. It starts open if one of `names` has a value. */
function Folded({ title, names, children }: PropsWithChildren<{ title: string; names: (keyof PolicyRule)[] }>) {
  return (
    <details class="folded" open={Object.keys(useForm().pick(...names)).length > 0}>
      <summary>{title}</summary>
      <div class="scopes group">{children}</div>
    </details>
  );
}

/** A box for each choice, and a field for any others. */
function Picker({ name, label, hint, choices }: FieldProps & { choices: readonly Choice[] }) {
  const chosen = useForm().list(name);
  const boxes = choices.map((choice) => (typeof choice === "string" ? [choice, choice] : choice));
  const others = chosen.filter((value) => !boxes.some(([offered]) => offered === value));
  return (
    <fieldset class="scopes">
      <legend>{label}</legend>
      <p class="hint">{hint}</p>
      <div class={name === "methods" ? "checks short" : "checks"}>
        {boxes.map(([value = "", text]) => (
          <label class="check">
            <input type="checkbox" name={name} value={value} checked={chosen.includes(value)} />
            {text}
          </label>
        ))}
      </div>
      <Input name={name} value={others.join(", ")} label={`Other ${label.toLowerCase()}`} />
    </fieldset>
  );
}

function limitChoices({ limits = {} }: Policy, { runtime }: PageContext): Choice[] {
  const builtIn = BUILT_IN_LIMITS.map((name) => [name, runtime.settings.limits[name]] as const);
  const all = [...new Map([...builtIn, ...Object.entries(limits)])];
  return [["", "The default"], ...all.map(([name, rate]): Choice => [name, `${name}: ${describeRate(rate)}`])];
}

const ACCESS: Choice[] = [
  ["", "No: a key is needed"],
  ["true", "Yes: anyone, with no key"],
];
const METER_CHOICES: Choice[] = [
  ["", "None: always the cost"],
  ["header", "The reply's X-Keyward-Cost"],
  ["llm", "The tokens that an LLM reports"],
];

export async function ruleFields(policy: Policy, pageContext: PageContext) {
  const [scopes, plans = []] = await Promise.all([scopesOnOffer(pageContext), planMenu(pageContext)]);
  const { upstreams } = pageContext.runtime.settings;
  return (
    <>
      <Input
        {...named("path")}
        placeholder="/orders/:id"
        hint=":name is any one segment. A final /* covers the path and all below it."
        required
      />
      <Picker {...named("methods")} hint="Tick none for every method. GET covers HEAD." choices={USUAL_METHODS} />
      <TextArea {...named("description")} rows={2} />
      <Group title="Who may call">
        <div class="pair">
          <Select {...named("public")} choices={ACCESS} />
          <Select {...named("role")} choices={[["", "Any"], ...ROLES]} />
        </div>
        <ScopePicker {...named("scopes")} hint="A key must hold every one." offered={scopes} />
        <Picker
          {...named("plans")}
          hint="Only keys on these plans get in. Tick none to admit every key."
          choices={plans}
        />
        <Input
          {...named("keyQuery")}
          placeholder="api_key"
          hint="A query value that may carry the key. Beware that URLs end up in logs."
        />
      </Group>
      <Group title="Limit and cost">
        <Select {...named("rateLimit")} choices={limitChoices(policy, pageContext)} />
        <div class="pair">
          <Input {...named("cost")} type="number" min="0" placeholder="1" hint="Units for each call. 0 is free." />
          <Select
            {...named("meter")}
            choices={METER_CHOICES}
            hint="With a meter, the cost is held until the reply gives the real one."
          />
        </div>
      </Group>
      <Folded
        title="Upstream, streams and headers"
        names={["upstream", "stripPrefix", "timeoutSeconds", "stream", "inject", "pathFields"]}
      >
        <div class="pair">
          <Select
            {...named("upstream")}
            choices={[["", "The default"], ...upstreams.keys()]}
            hint="A name from the UPSTREAMS setting."
          />
          <Input {...named("stripPrefix")} hint="Such as /llm, for the path /llm/*." />
          <Input
            {...named("timeoutSeconds")}
            type="number"
            step="any"
            hint="How long to wait for the upstream's headers."
          />
        </div>
        <Checkbox {...named("stream")} hint="Allows WebSockets, and a key in the access_token query value." />
        <TextArea
          {...named("inject")}
          rows={2}
          code
          hint="One on each line, from a provider config, such as Authorization: openai/token."
        />
        <TextArea
          {...named("pathFields")}
          rows={2}
          code
          hint="One on each line: query values and JSON fields that hold file paths, to be checked."
        />
      </Folded>
    </>
  );
}
