import type { PolicyRule } from "./document.ts";
import { plainReading, type Reading } from "./readings.ts";

interface Node {
  literal: Map<string, Node>;
  variable?: Node;
  /** Indexes of the rules that end here, and of those that end here in `/*`. */
  exact: number[];
  subtree: number[];
}

function emptyNode(): Node {
  return { literal: new Map(), exact: [], subtree: [] };
}

function childOf(node: Node, segment: string): Node {
  if (segment.startsWith(":")) {
    node.variable ??= emptyNode();
    return node.variable;
  }
  const child = node.literal.get(segment) ?? emptyNode();
  node.literal.set(segment, child);
  return child;
}

/** Finds the first matching rule through a tree of segments, so that the cost follows the path and not the policy. */
export class Matcher {
  readonly #rules: readonly PolicyRule[];
  readonly #root = emptyNode();

  constructor(rules: readonly PolicyRule[]) {
    this.#rules = rules;
    for (const [index, { path }] of rules.entries()) {
      const node = plainReading(path.replace(/\/\*\/?$/, "")).reduce(childOf, this.#root);
      (path.includes("*") ? node.subtree : node.exact).push(index);
    }
  }

  firstMatch(method: string, reading: Reading): number | undefined {
    const index = this.#search(this.#root, method, reading, 0);
    return index === Infinity ? undefined : index;
  }

  #search(node: Node | undefined, method: string, reading: Reading, depth: number): number {
    if (!node) return Infinity;
    const here = this.#firstFor(node.subtree, method);
    const segment = reading[depth];
    if (segment === undefined) return Math.min(here, this.#firstFor(node.exact, method));
    return Math.min(
      here,
      this.#search(node.literal.get(segment), method, reading, depth + 1),
      this.#search(segment === "" ? undefined : node.variable, method, reading, depth + 1),
    );
  }

  #firstFor(indexes: number[], method: string): number {
    const applies = (listed: string): boolean => listed === method || (listed === "GET" && method === "HEAD");
    return indexes.find((index) => this.#rules[index]?.methods?.some(applies) ?? true) ?? Infinity;
  }
}
