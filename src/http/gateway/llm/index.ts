// A rule's `meter: "llm"`: finds how many tokens a model's reply cost, as it streams past.
export { meterLlmReply } from "./reply.ts";
export { prepareLlmRequest } from "./request.ts";
export type { TokenReading } from "./token-count.ts";
