import { text } from "node:stream/consumers";
import { Webhook } from "standardwebhooks";
import { expect, onTestFinished } from "vitest";
import { serveOnLoopback } from "./deployment.ts";

/**
 * A webhook's receiver on loopback. `answer(event)` gives a status, a status and headers, or "hang".
 * The test fails if the `standardwebhooks` package refuses any request.
 */
export async function startReceiver({ verifies = true } = {}) {
  const forged = [];
  const receiver = { secret: "", seen: [], accepted: [], answer: () => 204 };
  const { origin } = await serveOnLoopback(async (request, response) => {
    // A kill of the runtime can cut a request short.
    const body = await text(request).catch(() => undefined);
    if (body === undefined) return;
    const event = { id: request.headers["webhook-id"], path: request.url };
    try {
      Object.assign(event, new Webhook(receiver.secret).verify(body, request.headers));
    } catch (error) {
      if (verifies) forged.push(`${error.message}: ${body}`);
    }
    receiver.seen.push(event);
    const [status, headers] = [receiver.answer(event)].flat();
    if (status === "hang") return;
    if (status < 300) receiver.accepted.push(event);
    response.writeHead(status, headers).end();
  });
  onTestFinished(() => expect(forged).toEqual([]));
  return Object.assign(receiver, { url: `${origin}/hooks` });
}

/** A new receiver, and a webhook that posts to it. */
export async function addWebhook(keyward, events = ["*"], suffix = "") {
  const receiver = await startReceiver();
  const { id, secret } = await keyward.succeed("post", "/keyward/webhooks", { url: receiver.url + suffix, events });
  return Object.assign(receiver, { id, secret, path: `/keyward/webhooks/${id}` });
}
