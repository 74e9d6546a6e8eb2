// What each API's messages say about tokens. A message is a JSON reply, or one event of a stream.
import { type Wanted, wanted } from "./json-scanner.ts";

export interface TokenReading {
  tokens: number | undefined;
  /** The reply's final figure was seen. Otherwise `tokens` is its running total, if it gave one. */
  complete: boolean;
}

/** The text of each wanted member of one message, by path. */
export type Message = ReadonlyMap<string, string>;

const TOTALS = ["total_tokens", "totalTokenCount"];
/** Anthropic gives no total, and nor do a few servers in OpenAI's style. */
const ANTHROPIC_PARTS = ["input_tokens", "output_tokens", "cache_creation_input_tokens", "cache_read_input_tokens"];
const OPENAI_PARTS = ["prompt_tokens", "completion_tokens"];
const FIELDS = [...TOTALS, ...ANTHROPIC_PARTS, ...OPENAI_PARTS];

/** A model's own words and tool arguments lie deeper than any of these, or inside strings. */
const USAGE_PLACES = ["usage", "usageMetadata", "message.usage", "response.usage"];

export const MESSAGE_MEMBERS: Wanted = wanted(
  ...["type", "error", "choices", "delta.stop_reason"],
  ...USAGE_PLACES.flatMap((place) => FIELDS.map((field) => `${place}.${field}`)),
);

const LAST_RESPONSE_EVENT = /^"response\.(completed|incomplete|failed)"$/;

const has = (message: Message, path: string): boolean => (message.get(path) ?? "null") !== "null";

/** The chunk that `stream_options.include_usage` adds to a stream. */
export function isUsageChunk(message: Message): boolean {
  return has(message, "usage") && message.get("choices") !== "[" && !has(message, "type") && !has(message, "error");
}

function isLastFigure(message: Message, place: string): boolean {
  if (place === "response.usage") return LAST_RESPONSE_EVENT.test(message.get("type") ?? "");
  // Beside choices it may be a running total, which a client can ask some servers for.
  return place === "usage" && (has(message, "delta.stop_reason") || isUsageChunk(message));
}

export class TokenCount {
  readonly #figures = new Map<string, number>();
  /** A `running` figure becomes final if the reply ends properly. A `partial` one does not. */
  #state: "partial" | "running" | "final" = "partial";

  get reading(): TokenReading {
    const sumOf = (fields: string[]): number | undefined =>
      fields.some((field) => this.#figures.has(field))
        ? fields.reduce((sum, field) => sum + (this.#figures.get(field) ?? 0), 0)
        : undefined;
    const tokens = sumOf(TOTALS) ?? sumOf(ANTHROPIC_PARTS) ?? sumOf(OPENAI_PARTS);
    return { tokens, complete: this.#state === "final" };
  }

  add(message: Message): void {
    if (this.#state === "final" && message.get("choices") === "[") this.#state = "running";
    for (const place of USAGE_PLACES) {
      if (!has(message, place) || !this.#overwrite(message, place)) continue;
      this.#state = isLastFigure(message, place) ? "final" : place.includes(".") ? "partial" : "running";
    }
    if (has(message, "error") && this.#state === "running") this.#state = "partial";
    if (message.get("type") === '"message_stop"') this.end();
  }

  /** The reply said that it was over, or ended with nothing left open. */
  end(): void {
    if (this.#state === "running") this.#state = "final";
  }

  #overwrite(message: Message, place: string): boolean {
    let found = false;
    for (const field of FIELDS) {
      const text = message.get(`${place}.${field}`) ?? "";
      if (!/^\d{1,15}(\.0+)?$/.test(text)) continue;
      this.#figures.set(field, Number(text));
      found = true;
    }
    return found;
  }
}
