import { fail } from "../../base/errors.ts";
import { memoize } from "../../base/memoize.ts";
import type { Settings } from "../../base/settings.ts";
import type { Rules } from "../../storage/facts.ts";
import { unsealWithEither } from "./cipher.ts";

const openedValues = memoize((_: Rules) => new Map<string, string>());

async function open(settings: Settings, rules: Rules, reference: string): Promise<string> {
  const problem = (what: string) =>
    fail("misconfigured", `The policy injects the provider config ${reference}, which ${what}.`);
  const [, stored, isSecret] = rules.providerConfigs.find(([name]) => name === reference) ?? problem("does not exist");
  const value = isSecret ? await unsealWithEither(settings, reference, stored) : stored;
  const text = value?.trim() ?? problem("neither SECRETS_KEY nor SECRETS_KEY_PREVIOUS opens");
  return /[^\t -~\xa0-\uffff]/.test(text)
    ? problem("has a line break or control character that no header can hold")
    : text;
}

/** The headers that a rule's `inject` asks for. Throws rather than let a request go without one. */
export async function injectedHeaders(
  settings: Settings,
  rules: Rules,
  inject: Record<string, string>,
): Promise<[name: string, value: string][]> {
  const opened = openedValues(rules);
  const headers: [string, string][] = [];
  for (const [name, reference] of Object.entries(inject)) {
    const value = opened.get(reference) ?? (await open(settings, rules, reference));
    opened.set(reference, value);
    headers.push([name, value]);
  }
  return headers;
}
