// Replies in the style of each LLM API. `texts` are what the model says; each reply costs `tokens`, which is at least 6.

/** What a client could have a model put in a tool's arguments. */
const DECOY = { usage: { total_tokens: 1, output_tokens: 1 }, usageMetadata: { totalTokenCount: 1 }, choices: [] };

const chatUsage = (tokens) => ({ prompt_tokens: 3, completion_tokens: tokens - 3, total_tokens: tokens });

export function chatChunks(texts, tokens, includeUsage) {
  const chunk = (choices, usage) => ({
    id: "c",
    object: "chat.completion.chunk",
    choices,
    ...(includeUsage && { usage }),
    obfuscation: "x",
  });
  return [
    ...texts.map((content) => chunk([{ index: 0, delta: { role: "assistant", content } }], null)),
    chunk([{ index: 0, delta: {}, finish_reason: "stop" }], null),
    ...(includeUsage ? [chunk([], chatUsage(tokens))] : []),
    "[DONE]",
  ];
}

export const chatReply = (texts, tokens) => ({
  choices: [{ message: { role: "assistant", content: texts.join(""), tool_calls: [DECOY] } }],
  usage: { ...chatUsage(tokens), prompt_tokens_details: { total_tokens: 1 } },
});

export const responsesReply = (texts, tokens) => ({
  object: "response",
  error: null,
  output: [{ type: "message", content: [{ type: "output_text", text: texts.join("") }] }],
  usage: { input_tokens: 3, output_tokens: tokens - 3, total_tokens: tokens },
  metadata: DECOY,
});

export const responsesEvents = (texts, tokens) => [
  { type: "response.created", response: { output: [], usage: null, metadata: DECOY } },
  ...texts.map((delta) => ({ type: "response.output_text.delta", delta })),
  { type: "response.completed", response: responsesReply(texts, tokens) },
];

const anthropicUsage = (output) => ({
  input_tokens: 3,
  cache_creation_input_tokens: null,
  cache_read_input_tokens: 2,
  output_tokens: output,
});

export const anthropicReply = (texts, tokens) => ({
  type: "message",
  usage: anthropicUsage(tokens - 5),
  content: [
    { type: "text", text: texts.join("") },
    { type: "tool_use", input: DECOY },
  ],
});

/** Its running total starts at 6. */
export const anthropicEvents = (texts, tokens) => [
  { type: "message_start", message: { role: "assistant", content: [], usage: anthropicUsage(1) } },
  { type: "content_block_start", index: 0, content_block: { type: "text", text: "" } },
  ...texts.map((text) => ({ type: "content_block_delta", index: 0, delta: { type: "text_delta", text } })),
  { type: "content_block_stop", index: 0 },
  {
    type: "message_delta",
    delta: { stop_reason: "end_turn" },
    usage: { input_tokens: null, output_tokens: tokens - 5 },
  },
  { type: "message_stop" },
];

export const geminiReply = (texts, tokens) => ({
  usageMetadata: { promptTokenCount: 3, totalTokenCount: tokens },
  candidates: [{ content: { parts: [{ text: texts.join("") }] }, groundingMetadata: DECOY }],
});

/** Its running total is 6 until the last chunk. */
export const geminiChunks = (texts, tokens) => [
  ...texts.map((text) => geminiReply([text], 6)),
  geminiReply([""], tokens),
];

export function serverSentEvent(message, newline = "\n") {
  const name = message.type ? `event: ${message.type}${newline}` : "";
  return `${name}data: ${typeof message === "string" ? message : JSON.stringify(message)}${newline}${newline}`;
}
