import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { WebSocketServer } from "ws";

export const PROVIDER_KEYS = { OPENAI_API_KEY: "paid-1", ANTHROPIC_API_KEY: "paid-2", GEMINI_API_KEY: "paid-3" };

const isOpenAiKey = (headers) => headers.authorization === `Bearer ${PROVIDER_KEYS.OPENAI_API_KEY}`;

/** Each provider's route: the key that it wants, and the smallest reply that its SDK reads. */
const ROUTES = {
  "/v1/chat/completions": [isOpenAiKey, { choices: [{ message: { role: "assistant", content: "hello" } }] }],
  "/v1/messages": [
    (headers) => headers["x-api-key"] === PROVIDER_KEYS.ANTHROPIC_API_KEY,
    { type: "message", content: [{ type: "text", text: "hello" }] },
  ],
  "/v1/models/model:generateContent": [
    (headers) => headers["x-goog-api-key"] === PROVIDER_KEYS.GEMINI_API_KEY,
    { candidates: [{ content: { parts: [{ text: "hello" }] } }] },
  ],
};

/** A stand-in for the three providers. With `admits`, it is a local server that checks that in place of their keys. */
export function modelServer(pause, admits) {
  const server = createServer(async (request, response) => {
    const [{ stream }] = await Promise.all([json(request), pause(request)]);
    const [hasKey, reply] = ROUTES[request.url] ?? [];
    if (!reply || !(admits ?? hasKey)(request.headers)) return response.writeHead(reply ? 401 : 404).end();
    if (!stream) return response.writeHead(200, { "content-type": "application/json" }).end(JSON.stringify(reply));
    response.writeHead(200, { "content-type": "text/event-stream" });
    for (const content of ["hel", "lo"])
      response.write(`data: ${JSON.stringify({ choices: [{ delta: { content } }] })}\n\n`);
    response.end("data: [DONE]\n\n");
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
