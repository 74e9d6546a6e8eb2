import { once } from "node:events";
import Anthropic from "@anthropic-ai/sdk";
import { GoogleGenAI } from "@google/genai";
import OpenAI from "openai";
import { expect, it } from "vitest";
import { modelServer, PROVIDER_KEYS, TOKENS } from "./support/model-server.ts";
import { followRecipe } from "./support/recipe.ts";

/** The `cost` of the recipe's rules. */
const HOLD = 8000;
const prompt = { model: "model", messages: [{ role: "user", content: "Hi" }] };
const openai = (origin, apiKey) => new OpenAI({ apiKey, baseURL: `${origin}/openai/v1` });

/** How each SDK opens a stream, and finds the text in one of its events. */
const STREAMS = {
  "openai chat": [
    (origin, key, signal) => openai(origin, key).chat.completions.create({ ...prompt, stream: true }, { signal }),
    // As most programs do, this would throw on a chunk that has only usage.
    ({ choices }) => choices[0].delta.content,
  ],
  "openai responses": [
    (origin, key, signal) =>
      openai(origin, key).responses.create({ model: "model", input: "Hi", stream: true }, { signal }),
    ({ delta }) => delta,
  ],
  "@anthropic-ai/sdk": [
    (origin, apiKey, signal) =>
      new Anthropic({ apiKey, authToken: null, baseURL: `${origin}/anthropic` }).messages.create(
        { ...prompt, max_tokens: 9, stream: true },
        { signal },
      ),
    ({ delta }) => delta?.text,
  ],
  "@google/genai": [
    (origin, apiKey, abortSignal) =>
      new GoogleGenAI({
        apiKey,
        vertexai: false,
        httpOptions: { baseUrl: `${origin}/gemini` },
      }).models.generateContentStream({ model: "model", contents: "Hi", config: { abortSignal } }),
    ({ text }) => text,
  ],
};

async function meteredKey() {
  const provider = {};
  const standIn = (pause) => modelServer(pause, { midway: (response) => provider.midway?.(response) });
  const keyward = await followRecipe("shared-llm-key", standIn, PROVIDER_KEYS);
  const { key } = await keyward.createKey({ quota: { limit: 100_000, period: "total" } });
  const used = async () => (await keyward.as(key).get("/keyward/me")).body.quota.used;
  return { provider, origin: keyward.edgeOrigin, key, used };
}

it.each(Object.entries(STREAMS))(
  "%s streams unbuffered and pays the reported tokens, or the hold if it hangs up",
  async (_, [open, textOf]) => {
    const { provider, origin, key, used } = await meteredKey();

    // The provider goes on only once the client has the first text.
    const firstText = Promise.withResolvers();
    provider.midway = () => firstText.promise;
    let text = "";
    for await (const event of await open(origin, key)) {
      text += textOf(event) ?? "";
      if (text !== "hel") continue;
      expect(await used()).toBe(HOLD);
      firstText.resolve();
    }
    expect([text, await used()]).toEqual(["hello", TOKENS]);

    const providerCutOff = Promise.withResolvers();
    provider.midway = async (response) => {
      // The runtime notices a hang-up when it next writes.
      const pings = setInterval(() => response.write(": ping\n\n"), 200);
      await once(response, "close");
      clearInterval(pings);
      providerCutOff.resolve();
    };
    const hangUp = new AbortController();
    for await (const event of await open(origin, key, hangUp.signal)) if (textOf(event)) break;
    hangUp.abort();
    await providerCutOff.promise;
    expect(await used()).toBe(TOKENS + HOLD);
  },
);

it("openai gets the usage chunk only if it asks, and pays the same either way", async () => {
  const { origin, key, used } = await meteredKey();
  const usageIn = async (include_usage) => {
    const request = { ...prompt, stream: true, stream_options: { include_usage } };
    const chunks = await Array.fromAsync(await openai(origin, key).chat.completions.create(request));
    return chunks.map(({ usage }) => (usage ? usage.total_tokens : usage));
  };
  expect(await usageIn(true)).toEqual([null, null, null, TOKENS]);
  expect(await usageIn(false)).toEqual([undefined, undefined, undefined]);
  await openai(origin, key).chat.completions.create(prompt);
  expect(await used()).toBe(3 * TOKENS);
});
