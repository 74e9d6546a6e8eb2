import { type Address, isPrivate, type Range, type SortableAddress } from "../../base/ip.ts";
import { memoize } from "../../base/memoize.ts";
import type { Settings } from "../../base/settings.ts";
import type { Rules, StoredIpRule } from "../../storage/facts.ts";
import { RangeIndex } from "./range-index.ts";

export interface FilterRule {
  /** A stored rule's id, or the name of the setting that holds the range. */
  id: string;
  action: "allow" | "deny";
  first: SortableAddress;
  last: SortableAddress;
  /** Only for a range from the settings. */
  cidr?: string;
}

export interface FilterResult {
  allowed: boolean;
  reason: "filter_disabled" | "deny_rule" | "allow_rule" | "private_range" | "permissive_mode" | "restrictive_mode";
  rule?: FilterRule;
}

export type IpFilter = (address: Address) => FilterResult;

export function buildFilter({ ipFilter }: Settings, stored: readonly StoredIpRule[]): IpFilter {
  if (!ipFilter.enabled) return () => ({ allowed: true, reason: "filter_disabled" });
  const indexOf = (action: FilterRule["action"], setting: string, ranges: Range[]) =>
    new RangeIndex<FilterRule>([
      ...ranges.map((range) => ({ id: setting, action, ...range })),
      ...stored.filter((rule) => rule[1] === action).map(([id, , first, last]) => ({ id, action, first, last })),
    ]);
  const denies = indexOf("deny", "IP_FILTER_BLACKLIST", ipFilter.deny);
  const allows = indexOf("allow", "IP_FILTER_WHITELIST", ipFilter.allow);

  return (address) => {
    const deny = denies.find(address.ordinal);
    if (deny) return { allowed: false, reason: "deny_rule", rule: deny };
    const allow = allows.find(address.ordinal);
    if (allow) return { allowed: true, reason: "allow_rule", rule: allow };
    if (ipFilter.mode === "permissive") return { allowed: true, reason: "permissive_mode" };
    if (ipFilter.allowPrivate && isPrivate(address)) return { allowed: true, reason: "private_range" };
    return { allowed: false, reason: "restrictive_mode" };
  };
}

const filters = memoize((settings: Settings) => memoize((rules: Rules) => buildFilter(settings, rules.ipRules)));

export function filterAddress(settings: Settings, rules: Rules, address: Address): FilterResult {
  return filters(settings)(rules)(address);
}

/** An unknown address can be on no list, so only `restrictive` refuses it. */
export function passesFilter(settings: Settings, rules: Rules, address: Address | undefined): boolean {
  if (address) return filterAddress(settings, rules, address).allowed;
  return !settings.ipFilter.enabled || settings.ipFilter.mode === "permissive";
}
