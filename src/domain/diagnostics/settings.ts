// Findings name settings and never repeat a value, which may be a secret.
import { type Finding, findingOf, someOf } from "../../base/finding.ts";
import { localOnlySettings, RECOGNISED_SETTING_NAMES } from "../../base/settings.ts";
import { nearMiss } from "../../base/text.ts";
import type { Runtime } from "../../storage/runtime.ts";

const RECOGNISED = new Set(RECOGNISED_SETTING_NAMES);

function checkNames({ env }: Runtime): Finding {
  const name = "setting names";
  // Any other object is a binding.
  const isSetting = (value: unknown): boolean => typeof value !== "object" || Array.isArray(value);
  const unknown = Object.entries(env).flatMap(([given, value]) =>
    isSetting(value) && !RECOGNISED.has(given) ? given : [],
  );
  const misspelt = unknown.flatMap((given) => {
    const meant = nearMiss(given, RECOGNISED_SETTING_NAMES);
    return meant ? `${given} has no effect: rename it ${meant}.` : [];
  });
  if (unknown.length === 0) return { name, status: "pass", detail: "Keyward knows every one." };
  const ignored = `Keyward does not read ${someOf(unknown)}. Remove any that your own code does not use.`;
  return misspelt.length > 0
    ? {
        name,
        status: "fail",
        detail: `${someOf(misspelt, " ")}${misspelt.length < unknown.length ? ` ${ignored}` : ""}`,
      }
    : { name, status: "warn", detail: ignored };
}

function checkWriteBudget({ settings: { dailyWriteBudget } }: Runtime): Finding {
  const unset =
    "DAILY_WRITE_BUDGET is not set. On the free plan set it to 50000, or usage counts and imports can spend the 100,000 D1 rows of a day, and then no key can be revoked. A paid plan does not need it.";
  const problems = dailyWriteBudget === undefined ? [unset] : [];
  return findingOf("write budget", "warn", problems, `Optional writes stop at ${dailyWriteBudget} rows a day.`);
}

/** On a developer's own machine, what works only locally is no fault yet. */
export function checkSettings(runtime: Runtime, runsLocally: boolean): Finding[] {
  const { settings } = runtime;
  const development =
    "ENVIRONMENT is development, which accepts plain HTTP and publishes /swagger: remove it in production.";
  const localOnly = [...(settings.development ? [development] : []), ...localOnlySettings(settings)];
  return [
    checkNames(runtime),
    findingOf("local-only settings", runsLocally ? "warn" : "fail", localOnly, "There are none."),
    checkWriteBudget(runtime),
  ];
}
