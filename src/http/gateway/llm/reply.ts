import { concatenate } from "./concatenate.ts";
import { EventReader } from "./event-reader.ts";
import { jsonReader, type ReplyReader } from "./reply-reader.ts";
import { TokenCount, type TokenReading } from "./token-count.ts";

/** The runtime undoes these as a body is read. */
const READABLE_ENCODING = /^(gzip|br|identity)$/;

/** By the declared type, never by the look of the body: a plain-text reply holds whatever the model was told to say. */
function readerFor(headers: Headers, count: TokenCount, askedForUsage: boolean): ReplyReader | undefined {
  if (!READABLE_ENCODING.test(headers.get("content-encoding") ?? "identity")) return undefined;
  const type = headers.get("content-type") ?? "";
  if (/^[^;]*json/i.test(type)) return jsonReader(count);
  return askedForUsage || /^text\/event-stream/i.test(type) ? new EventReader(count, askedForUsage) : undefined;
}

/** The runtime's own reads are 4 KB, and each costs more than scanning it does. A read never waits to be filled. */
const READ_SIZE = 64 * 1024;

function chunksOf(body: ReadableStream): Pick<ReadableStreamDefaultReader<Uint8Array>, "read" | "cancel"> {
  let reader: ReadableStreamBYOBReader;
  try {
    reader = body.getReader({ mode: "byob" });
  } catch {
    // A stream that the middleware's app made itself.
    return body.getReader();
  }
  let buffer = new ArrayBuffer(READ_SIZE);
  return {
    async read() {
      const next = await reader.read(new Uint8Array(buffer));
      if (next.done) return { done: true };
      buffer = next.value.buffer;
      return { done: false, value: next.value.slice() };
    },
    cancel: (reason) => reader.cancel(reason),
  };
}

/**
 * Passes a reply on as the client reads it, and calls `done` once: before the client sees the end, or when either side
 * breaks off. `done` must keep its own work alive with `waitUntil`, and report its own failures.
 */
export function meterLlmReply(
  response: Response,
  askedForUsage: boolean,
  done: (reading: TokenReading) => Promise<void>,
): Response {
  const count = new TokenCount();
  let finishing: Promise<void> | undefined;
  const finish = (): Promise<void> => {
    finishing ??= done(count.reading).catch(() => {});
    return finishing;
  };
  const reader = readerFor(response.headers, count, askedForUsage);
  if (!response.body || !reader) {
    finish();
    return new Response(response.body, response);
  }

  const upstream = chunksOf(response.body);
  let isCancelled = false;
  const source: UnderlyingSource<Uint8Array> = {
    async pull(controller) {
      for (;;) {
        const next = await upstream.read().catch(async (error: unknown) => {
          await finish();
          throw error;
        });
        if (isCancelled) return;
        const bytes = concatenate(next.done ? reader.end() : reader.read(next.value));
        if (bytes.length > 0) controller.enqueue(bytes);
        if (next.done) break;
        if (bytes.length > 0) return;
      }
      await finish();
      if (!isCancelled) controller.close();
    },
    async cancel(reason) {
      isCancelled = true;
      await Promise.allSettled([finish(), upstream.cancel(reason)]);
    },
  };
  const metered = new Response(new ReadableStream(source, { highWaterMark: 0 }), response);
  // Left in place, Content-Encoding would have the runtime compress the stream again, which holds events back.
  metered.headers.delete("content-encoding");
  metered.headers.delete("content-length");
  return metered;
}
