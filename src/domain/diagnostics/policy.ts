import { RefusalError } from "../../base/errors.ts";
import { type Finding, findingOf } from "../../base/finding.ts";
import type { Settings } from "../../base/settings.ts";
import type { Rules } from "../../storage/facts.ts";
import { injectedReferences } from "../policy/document.ts";
import { policyOf } from "../policy/evaluate.ts";
import { shadowWarnings } from "../policy/warnings.ts";
import { injectedHeaders } from "../secrets/inject.ts";

async function brokenReferences(settings: Settings, stored: Rules): Promise<string[]> {
  const { policy } = policyOf(stored);
  const upstreams = new Set(policy.rules.flatMap(({ upstream }) => upstream ?? []));
  const problems = [...upstreams].flatMap((name) =>
    settings.upstreams.has(name) ? [] : `The policy names the upstream "${name}": add it to UPSTREAMS.`,
  );
  for (const reference of injectedReferences(policy)) {
    await injectedHeaders(settings, stored, { reference }).catch((error: unknown) => {
      if (!(error instanceof RefusalError)) throw error;
      problems.push(`${error.message} Save that config again.`);
    });
  }
  return problems;
}

export async function checkPolicy(settings: Settings, stored: Rules): Promise<Finding[]> {
  const shadowed = shadowWarnings(policyOf(stored)).map(({ message }) => message);
  return [
    findingOf("shadowed rules", "warn", shadowed, "Every rule of the policy can apply."),
    findingOf(
      "policy references",
      "fail",
      await brokenReferences(settings, stored),
      "No secret or upstream is missing.",
    ),
  ];
}
