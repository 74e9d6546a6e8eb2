import type { PolicyRule } from "./document.ts";
import {
  fitsVariable,
  readPatternSegment,
  type SegmentPattern,
  type SegmentReader,
  splitPattern,
  type Variable,
} from "./pattern.ts";
import type { Reading } from "./readings.ts";

interface Node {
  literal: Map<string, Node>;
  variable: Map<string, Variable & { node: Node }>;
  /** Indexes of the rules that end here, and of those that end here in `/*`. */
  exact: number[];
  subtree: number[];
}

function emptyNode(): Node {
  return { literal: new Map(), variable: new Map(), exact: [], subtree: [] };
}

function childOf(node: Node, pattern: SegmentPattern): Node {
  if (typeof pattern === "string") {
    const child = node.literal.get(pattern) ?? emptyNode();
    node.literal.set(pattern, child);
    return child;
  }
  const name = `${pattern.suffix} ${pattern.test}`;
  const branch = node.variable.get(name) ?? { ...pattern, node: emptyNode() };
  node.variable.set(name, branch);
  return branch.node;
}

/** Finds the first matching rule through a tree of segments, so that the cost follows the path and not the policy. */
export class Matcher {
  /** The most segments in any rule. */
  readonly depth: number = 0;
  readonly #rules: readonly PolicyRule[];
  readonly #root = emptyNode();

  constructor(rules: readonly PolicyRule[], readSegment: SegmentReader = readPatternSegment) {
    this.#rules = rules;
    for (const [index, { path }] of rules.entries()) {
      const { segments, subtree } = splitPattern(path);
      const node = segments.map(readSegment).reduce(childOf, this.#root);
      (subtree ? node.subtree : node.exact).push(index);
      this.depth = Math.max(this.depth, segments.length);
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
    let first = Math.min(here, this.#search(node.literal.get(segment), method, reading, depth + 1));
    for (const branch of node.variable.values()) {
      if (fitsVariable(branch, segment)) first = Math.min(first, this.#search(branch.node, method, reading, depth + 1));
    }
    return first;
  }

  #firstFor(indexes: number[], method: string): number {
    const applies = (listed: string): boolean => listed === method || (listed === "GET" && method === "HEAD");
    return indexes.find((index) => this.#rules[index]?.methods?.some(applies) ?? true) ?? Infinity;
  }
}
