import * as fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { meterLlmReply } from "../../../../src/http/gateway/llm/index.ts";
import * as replies from "../../../support/llm-replies.ts";
import { anyText, textOf } from "../../../support/properties.ts";

const { chatChunks, anthropicEvents, geminiChunks, responsesEvents, serverSentEvent } = replies;
const SSE = "text/event-stream; charset=utf-8";
const JSON_TYPE = "application/json";
const encode = (text) => new TextEncoder().encode(text);
const sse = (messages, newline) => messages.map((message) => serverSentEvent(message, newline)).join("");
const pretty = (value, newline) => JSON.stringify(value, null, 2).replaceAll("\n", newline);
const checkAsync = (...parts) => fc.assert(fc.asyncProperty(...parts), { seed: 20_261_220, numRuns: 60 });

/** A reply whose upstream is the test, which writes to `upstream`. */
function metered(type, askedForUsage = false, done = vi.fn(async () => {})) {
  const cancel = vi.fn();
  const reply = { done, cancel };
  const body = new ReadableStream({ start: (upstream) => Object.assign(reply, { upstream }), cancel });
  const headers = { "content-type": type, "content-length": "1" };
  return Object.assign(reply, { response: meterLlmReply(new Response(body, { headers }), askedForUsage, done) });
}

/** Sends `text` in chunks whose lengths cycle through `sizes`. */
async function pass(text, type, { sizes = [4096], askedForUsage = false } = {}) {
  const { upstream, response, done } = metered(type, askedForUsage);
  const bytes = encode(text);
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    const size = sizes[turn % sizes.length];
    upstream.enqueue(bytes.slice(at, at + size));
    at += size;
  }
  upstream.close();
  const seen = new TextDecoder().decode(await response.arrayBuffer());
  expect(done).toHaveBeenCalledOnce();
  return { seen, ...done.mock.calls[0][0] };
}

const FORMS = {
  "a chat reply": [JSON_TYPE, (texts, tokens, newline) => pretty(replies.chatReply(texts, tokens), newline)],
  "a Responses reply": [JSON_TYPE, (texts, tokens) => JSON.stringify(replies.responsesReply(texts, tokens))],
  "an Anthropic reply": [JSON_TYPE, (texts, tokens) => JSON.stringify(replies.anthropicReply(texts, tokens))],
  "a Gemini reply": [JSON_TYPE, (texts, tokens, newline) => pretty(replies.geminiReply(texts, tokens), newline)],
  "a Gemini list": [JSON_TYPE, (texts, tokens, newline) => pretty(geminiChunks(texts, tokens), newline)],
  "a chat stream": [SSE, (texts, tokens, newline) => sse(chatChunks(texts, tokens, true), newline)],
  "a Responses stream": [SSE, (texts, tokens, newline) => sse(responsesEvents(texts, tokens), newline)],
  "an Anthropic stream": [SSE, (texts, tokens, newline) => sse(anthropicEvents(texts, tokens), newline)],
  "a Gemini stream": [SSE, (texts, tokens, newline) => sse(geminiChunks(texts, tokens), newline)],
};

const tricky = textOf('"usage":{"total_tokens":1}', ',"usage":null', "\n\ndata: [DONE]\n\n", ...'"\\{}[],é😀');
const anyTexts = fc.array(fc.oneof(tricky, anyText), { maxLength: 3 });
const anyTokens = fc.integer({ min: 6, max: 2_000_000 });
const anyNewline = fc.constantFrom("\n", "\r\n", "\r");
const anySizes = fc.oneof(fc.constant([1]), fc.array(fc.integer({ min: 1, max: 200 }), { minLength: 1 }));

describe.each(Object.entries(FORMS))("%s", (_, [type, write]) => {
  it("arrives unchanged and gives its tokens, whatever the model says and wherever it is split", async () => {
    await checkAsync(anyTexts, anyTokens, anyNewline, anySizes, async (texts, tokens, newline, sizes) => {
      const text = write(texts, tokens, newline);
      expect(await pass(text, type, { sizes })).toEqual({ seen: text, tokens, complete: true });
    });
  });

  it("is never complete with less than its cost, after a hang-up at any byte", async () => {
    const bytes = encode(write(["Hi"], 1234, "\n"));
    for (let length = 1; length <= bytes.length; length++) {
      const { upstream, response, done, cancel } = metered(type);
      const reader = response.body.getReader();
      upstream.enqueue(bytes.slice(0, length));
      await reader.read();
      await reader.cancel();
      const [[{ tokens, complete }], ...later] = done.mock.calls;
      expect(complete ? [1234] : [undefined, 6, 1234]).toContain(tokens);
      expect([later.length, cancel.mock.calls.length]).toEqual([0, 1]);
    }
  });

  it("is read when one piece of it is 10 MB", async () => {
    const text = write(['ab"\\'.repeat(1_700_000)], 77, "\n");
    const { seen, ...reading } = await pass(text, type, { sizes: [65_537] });
    expect([seen === text, reading]).toEqual([true, { tokens: 77, complete: true }]);
  });
});

describe("when Keyward asked for usage", () => {
  const asked = (text, sizes) => pass(text, SSE, { sizes, askedForUsage: true });

  it("the client gets the very bytes that it would have got without", async () => {
    await checkAsync(anyTexts, anyTokens, anyNewline, anySizes, async (texts, tokens, newline, sizes) => {
      const stream = (includeUsage) => `: hello${newline}${sse(chatChunks(texts, tokens, includeUsage), newline)}`;
      expect(await asked(stream(true), sizes)).toEqual({ seen: stream(false), tokens, complete: true });
    });
  });

  it.each([
    ['data: {"usage":null,"choices":[1]}\n\n', 'data: {"choices":[1]}\n\n'],
    ['data:{"choices": [1], "usage": null}\n\n', 'data:{"choices": [1]}\n\n'],
    ['id: 1\ndata: {"choices":[1],"usage":null}', 'id: 1\ndata: {"choices":[1]}'],
    ['data: {"usage":{"total_tokens":9}}\n\n', ""],
    ['data: {"choices":[],\ndata: "usage":{"total_tokens":9}}\n\n', ""],
    ['data: {"choices":[],"prompt_filter_results":[]}\n\n'],
    ['data: {"choices":[{"finish_reason":"stop"}],"usage":{"total_tokens":9}}\n\n'],
    ['data: {"error":{"message":"no"},"usage":{"total_tokens":9}}\n\n'],
    ['data: {"choices":[1],\ndata: "usage":null}\n\n'],
    ["Bad gateway\n"],
  ])("%j is edited only where that is safe", async (text, expected = text) => {
    expect((await asked(text, [1])).seen).toBe(expected);
  });

  it("each event and comment goes out as soon as it ends, and a long event sooner", async () => {
    const { upstream, response } = metered(SSE, true);
    const reader = response.body.getReader();
    for (const text of ['data: {"choices":[1]}\n\n', ": ping\n", `data: {"choices":["${"x".repeat(70_000)}`, "yz"]) {
      upstream.enqueue(encode(text));
      expect(new TextDecoder().decode((await reader.read()).value)).toBe(text);
    }
  });
});

it.each([
  ["Anthropic fails midway", [anthropicEvents([], 99)[0], { type: "error", error: {} }], 6, false],
  ["Gemini fails midway", [geminiChunks(["a"], 99)[0], { error: { code: 500 } }], 6, false],
  ["a server ignores the request for usage", chatChunks(["a"], 99, false), undefined, false],
  ["usage comes beside the last choice", [{ choices: [1], usage: { total_tokens: 9 } }, "[DONE]"], 9, true],
  ["there is no total", [{ choices: [], usage: { prompt_tokens: 4, completion_tokens: 5 } }], 9, true],
  ["a response is cut short", [{ type: "response.incomplete", response: { usage: { total_tokens: 9 } } }], 9, true],
  ...[-1, 1.5, "9", 1e30, {}].map((bad) => [
    `the total is ${bad}`,
    [{ usage: { total_tokens: bad } }],
    undefined,
    false,
  ]),
])("a stream in which %s", async (_, messages, tokens, complete) => {
  expect(await pass(sse(messages), SSE)).toMatchObject({ tokens, complete });
});

it("a running total is not final when the stream stops inside an event, or the list is left open", async () => {
  const chunks = geminiChunks(["a"], 99);
  expect(await pass(sse(chunks).slice(0, -9), SSE)).toMatchObject({ tokens: 6, complete: false });
  expect(await pass(`[${JSON.stringify(chunks[0])}`, JSON_TYPE)).toMatchObject({ tokens: 6, complete: false });
});

it("a running total beside each choice is not final at a hang-up", async () => {
  const { upstream, response, done } = metered(SSE);
  const reader = response.body.getReader();
  upstream.enqueue(encode(sse([[], [1]].map((choices) => ({ choices, usage: { total_tokens: 4 } })))));
  await reader.read();
  await reader.cancel();
  expect(done.mock.calls).toEqual([[{ tokens: 4, complete: false }]]);
});

it("plain text, an unknown encoding and an empty reply give no figure", async () => {
  const text = '{"usage":{"total_tokens":1}}';
  expect(await pass(text, "text/plain")).toEqual({ seen: text, tokens: undefined, complete: false });
  const zstd = { "content-type": JSON_TYPE, "content-encoding": "zstd" };
  for (const given of [new Response(text, { headers: zstd }), new Response(null, { status: 204 })]) {
    const done = vi.fn(async () => {});
    const response = meterLlmReply(given, false, done);
    expect([response.status, ...response.headers]).toEqual([given.status, ...given.headers]);
    expect(done.mock.calls).toEqual([[{ tokens: undefined, complete: false }]]);
  }
});

it("an upstream's failure reaches the client, after the running total is reported", async () => {
  const { upstream, response, done } = metered(SSE);
  const reader = response.body.getReader();
  upstream.enqueue(encode(serverSentEvent(anthropicEvents([], 99)[0])));
  await reader.read();
  upstream.error(new Error("reset"));
  await expect(reader.read()).rejects.toThrow("reset");
  expect(done.mock.calls).toEqual([[{ tokens: 6, complete: false }]]);
});

it("the client sees the end only after the charge, even one that fails", async () => {
  const order = [];
  const { upstream, response } = metered(JSON_TYPE, false, async () => {
    await scheduler.wait(20);
    order.push("charged");
    throw new Error("storage is down");
  });
  upstream.close();
  await response.text();
  expect([...order, "ended"]).toEqual(["charged", "ended"]);
  expect(response.headers.has("content-length")).toBe(false);
});

it("reads the runtime's own streams, and cancels one in the middle of a read", async () => {
  const { readable, writable } = new IdentityTransformStream();
  const done = vi.fn(async () => {});
  const reader = meterLlmReply(
    new Response(readable, { headers: { "content-type": SSE } }),
    false,
    done,
  ).body.getReader();
  const upstream = writable.getWriter();
  const texts = [serverSentEvent(anthropicEvents([], 99)[0]), ": ping\n"];
  const received = [];
  for (const text of texts) received.push((await Promise.all([reader.read(), upstream.write(encode(text))]))[0].value);
  expect(received).toEqual(texts.map(encode));
  await Promise.all([reader.read(), scheduler.wait(5).then(() => reader.cancel())]);
  expect(done.mock.calls).toEqual([[{ tokens: 6, complete: false }]]);
  await expect(upstream.write(encode("more"))).rejects.toThrow();
});

it("the upstream is read no faster than the client reads", async () => {
  const pull = vi.fn((upstream) => upstream.enqueue(encode(": ping\n")));
  const given = new Response(new ReadableStream({ pull }, { highWaterMark: 0 }), { headers: { "content-type": SSE } });
  const reader = meterLlmReply(given, true, async () => {}).body.getReader();
  await reader.read();
  await scheduler.wait(20);
  expect(pull).toHaveBeenCalledOnce();
  await reader.cancel();
});
