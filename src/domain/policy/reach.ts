// Which requests reach which rule. Each answer comes from asking the real matcher about a few well-chosen requests.
import type { PolicyRule, VersionedPolicy } from "./document.ts";
import type { Reading } from "./readings.ts";
import {
  fillerFor,
  type Interpretation,
  interpretationsOf,
  intersect,
  type RequestSet,
  shortestPath,
  UNLISTED_METHOD,
  USUAL_METHODS,
} from "./request-sets.ts";

/** Path segments looked up in one search: enough to replace 1,000 rules that seldom overlap. */
const MOST_STEPS = 200_000;
/** Comparing two rules costs about this share of a step for each segment. */
const COMPARISON_STEPS = 0.02;
const MOST_EXAMPLES = 3;

export interface Findings<Item> {
  found: Item[];
  /** False if the search stopped at its limit, so that there may be more. */
  complete: boolean;
}

interface Probe {
  method: string;
  path: Reading;
  /** The deciding rule in each of the search's interpretations. */
  firsts: (number | undefined)[];
}

class Search {
  readonly #interpretations: Interpretation[];
  readonly #filler: string;
  #steps = 0;

  constructor(interpretations: Interpretation[]) {
    this.#interpretations = interpretations;
    this.#filler = fillerFor(interpretations);
  }

  get complete(): boolean {
    return this.#steps <= MOST_STEPS;
  }

  intersect(left: RequestSet, right: RequestSet): RequestSet | undefined {
    this.#steps += COMPARISON_STEPS * (1 + Math.min(left.segments.length, right.segments.length));
    return this.complete ? intersect(left, right) : undefined;
  }

  probe(method: string, path: Reading): Probe {
    this.#steps += (1 + path.length) * this.#interpretations.length;
    return { method, path, firsts: this.#interpretations.map(({ matcher }) => matcher.firstMatch(method, path)) };
  }

  /** The least particular requests in a set. A longer path is tried only while a rule of one exact length decides. */
  *probes(set: RequestSet): Generator<Probe> {
    const isExact = (first: number | undefined, place: number): boolean =>
      first !== undefined && !this.#interpretations[place]?.sets[first]?.subtree;
    for (const method of set.methods ?? [UNLISTED_METHOD]) {
      for (let path = shortestPath(set, this.#filler); this.complete; path = [...path, this.#filler]) {
        const probe = this.probe(method, path);
        yield probe;
        if (!set.subtree || !probe.firsts.some(isExact)) break;
      }
    }
  }
}

/** The rules that no request reaches, each with the earlier rules that take its requests. */
export function shadowedRules(policy: VersionedPolicy): Findings<{ index: number; by: number[] }> {
  const interpretations = interpretationsOf(policy);
  const search = new Search(interpretations);
  const hiding = (index: number): number[] => {
    const earlier = new Set<number>();
    for (const [place, { sets }] of interpretations.entries()) {
      for (const { firsts } of search.probes(sets[index] as RequestSet)) {
        const first = firsts[place] ?? index;
        if (first >= index) return [];
        earlier.add(first);
      }
    }
    return search.complete ? [...earlier].sort((left, right) => left - right) : [];
  };
  const found = policy.policy.rules.map((_, index) => ({ index, by: hiding(index) })).filter(({ by }) => by.length > 0);
  return { found, complete: search.complete };
}

export interface OpenedRequest {
  method: string;
  path: Reading;
  /** The old policy's rule that asked for a key. Undefined if it had no rule, and so refused the request. */
  guard?: PolicyRule;
}

function firstPlaces(keys: string[]): Map<string, number> {
  return new Map(keys.map((key, index) => [key, index] as const).reverse());
}

/** For each public rule of `after`, the rules of `before` that can have guarded one of its requests. */
function possibleGuards(before: Interpretation, after: Interpretation): (index: number) => RequestSet[] {
  const [placeBefore, placeAfter] = [firstPlaces(before.keys), firstPlaces(after.keys)];
  const placesAfter = before.keys.map((key) => placeAfter.get(key) ?? Infinity);
  return (index) => {
    // Not one that came after this rule then, nor one that comes ahead of it now.
    const last = placeBefore.get(after.keys[index] as string) ?? Infinity;
    return before.sets.filter(
      (_, guard) => guard <= last && (placesAfter[guard] as number) >= index && !before.rules[guard]?.public,
    );
  };
}

/**
 * The rules of `after` that let in with no key a request that `before` did not, each with examples. If there is such
 * a request, the least particular one that both its old and its new rule match is another, so only those are tried.
 */
export function openedRules(
  before: VersionedPolicy,
  after: VersionedPolicy,
): Findings<{ index: number; examples: OpenedRequest[] }> {
  const [oldOnes, newOnes] = [interpretationsOf(before), interpretationsOf(after)];
  const [written, loose] = newOnes;
  const [oldRules, newRules] = [before.policy.rules, after.policy.rules];
  const search = new Search([...newOnes, ...oldOnes]);
  const guardFinders = oldOnes.map((old) => possibleGuards(old, written));

  const opened = (index: number, { method, path, firsts }: Probe): OpenedRequest | undefined => {
    const isPublic = firsts.slice(0, newOnes.length).every((first) => newRules[first ?? -1]?.public);
    const guards = firsts.slice(newOnes.length).map((first) => oldRules[first ?? -1]);
    const guarding = guards.findIndex((guard) => !guard?.public);
    return firsts[0] === index && isPublic && guarding >= 0 ? { method, path, guard: guards[guarding] } : undefined;
  };

  function* candidates(index: number): Generator<RequestSet> {
    const own = written.sets[index] as RequestSet;
    const alsoPublic = loose?.sets.filter((_, other) => other <= index && newRules[other]?.public);
    for (const open of alsoPublic?.flatMap((set) => search.intersect(own, set) ?? []) ?? [own]) {
      if (!search.complete) return;
      yield open;
      for (const guard of guardFinders.flatMap((find) => find(index))) {
        const common = search.intersect(open, guard);
        if (common) yield common;
      }
    }
  }

  const examplesOf = (index: number): OpenedRequest[] => {
    const byGuard = new Map<PolicyRule | undefined, OpenedRequest>();
    for (const set of candidates(index)) {
      for (const probe of search.probes(set)) {
        const request = opened(index, probe);
        if (!request || byGuard.has(request.guard)) continue;
        const usual = (set.methods ? [] : USUAL_METHODS).find((method) => {
          const other = opened(index, search.probe(method, probe.path));
          return other && other.guard === request.guard;
        });
        byGuard.set(request.guard, { ...request, method: usual ?? request.method });
        if (byGuard.size === MOST_EXAMPLES) return [...byGuard.values()];
      }
    }
    return [...byGuard.values()];
  };

  const found = newRules
    .map((rule, index) => ({ index, examples: rule.public ? examplesOf(index) : [] }))
    .filter(({ examples }) => examples.length > 0);
  return { found, complete: search.complete };
}
