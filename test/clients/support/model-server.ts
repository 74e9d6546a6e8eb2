import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { WebSocketServer } from "ws";
import * as replies from "../../support/llm-replies.ts";

export const PROVIDER_KEYS = { OPENAI_API_KEY: "paid-1", ANTHROPIC_API_KEY: "paid-2", GEMINI_API_KEY: "paid-3" };

const isOpenAiKey = (headers) => headers.authorization === `Bearer ${PROVIDER_KEYS.OPENAI_API_KEY}`;

export const TOKENS = 1234;
const TEXTS = ["hel", "lo"];

const isAnthropicKey = (headers) => headers["x-api-key"] === PROVIDER_KEYS.ANTHROPIC_API_KEY;
const isGeminiKey = (headers) => headers["x-goog-api-key"] === PROVIDER_KEYS.GEMINI_API_KEY;

/** Each provider's route: the key that it wants, its reply, and the events of its stream. */
const ROUTES = {
  "/v1/chat/completions": [isOpenAiKey, replies.chatReply, replies.chatChunks],
  "/v1/responses": [isOpenAiKey, replies.responsesReply, replies.responsesEvents],
  "/v1/messages": [isAnthropicKey, replies.anthropicReply, replies.anthropicEvents],
  "/v1/models/model:generateContent": [isGeminiKey, replies.geminiReply],
  "/v1/models/model:streamGenerateContent?alt=sse": [isGeminiKey, undefined, replies.geminiChunks],
};

/** Sends a few bytes at a time, and awaits `midway` once the first text is out. */
async function stream(response, events, midway) {
  response.writeHead(200, { "content-type": "text/event-stream" });
  for (const event of events.map((message) => replies.serverSentEvent(message))) {
    for (const piece of event.match(/.{1,23}/gs)) await new Promise((resolve) => response.write(piece, resolve));
    if (event.includes(`"${TEXTS[0]}"`)) await midway?.(response);
  }
  response.end();
}

/** A stand-in for the three providers. With `admits`, it is a local server that checks that in place of their keys. */
export function modelServer(pause, { admits, midway } = {}) {
  const server = createServer(async (request, response) => {
    const [body] = await Promise.all([json(request), pause(request)]);
    const [hasKey, reply, events] = ROUTES[request.url.replace("v1beta", "v1")] ?? [];
    if (!hasKey || !(admits ?? hasKey)(request.headers)) return response.writeHead(hasKey ? 401 : 404).end();
    // Only chat completions know this field, and the other APIs refuse what they do not know.
    if (body.stream_options && events !== replies.chatChunks) return response.writeHead(400).end();
    if (body.stream || !reply)
      return stream(response, events(TEXTS, TOKENS, body.stream_options?.include_usage), midway);
    response.writeHead(200, { "content-type": "application/json" }).end(JSON.stringify(reply(TEXTS, TOKENS)));
  });
  const sockets = new WebSocketServer({ noServer: true });
  return server.on("upgrade", async (request, socket, head) => {
    // The gateway hangs up when it has waited long enough.
    socket.on("error", () => {});
    await pause(request);
    if (!isOpenAiKey(request.headers)) return socket.destroy();
    sockets.handleUpgrade(request, socket, head, (peer) => peer.on("message", (data) => peer.send(String(data))));
  });
}
