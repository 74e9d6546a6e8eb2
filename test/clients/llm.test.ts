import Anthropic from "@anthropic-ai/sdk";
import { GoogleGenAI } from "@google/genai";
import OpenAI from "openai";
import { expect, it } from "vitest";
import { modelServer, PROVIDER_KEYS } from "./support/model-server.ts";
import { expectClientToCope, followRecipe } from "./support/recipe.ts";

const prompt = { model: "model", messages: [{ role: "user", content: "Hi" }] };

const SDKS = {
  async openai(origin, apiKey, options) {
    const client = new OpenAI({ apiKey, baseURL: `${origin}/openai/v1`, ...options });
    return (await client.chat.completions.create(prompt)).choices[0].message.content;
  },
  async "@anthropic-ai/sdk"(origin, apiKey, options) {
    const client = new Anthropic({ apiKey, authToken: null, baseURL: `${origin}/anthropic`, ...options });
    return (await client.messages.create({ ...prompt, max_tokens: 9 })).content[0].text;
  },
  async "@google/genai"(origin, apiKey) {
    const client = new GoogleGenAI({ apiKey, vertexai: false, httpOptions: { baseUrl: `${origin}/gemini` } });
    return (await client.models.generateContent({ model: "model", contents: "Hi" })).text;
  },
};

it.each(Object.entries(SDKS))("%s shares a paid key, and shows each refusal's reason at once", async (_, ask) => {
  const keyward = await followRecipe("shared-llm-key", modelServer, PROVIDER_KEYS);
  await expectClientToCope(keyward, (key) => ask(keyward.edgeOrigin, key));
});

it("the SDKs that retry wait out a short rate limit", async () => {
  const { createKey, edgeOrigin } = await followRecipe("shared-llm-key", modelServer, PROVIDER_KEYS);
  for (const ask of [SDKS.openai, SDKS["@anthropic-ai/sdk"]]) {
    const { key } = await createKey({ rateLimit: { limit: 1, windowSeconds: 3 } });
    const statuses = [];
    const watching = async (...call) => {
      const response = await fetch(...call);
      statuses.push(response.status);
      return response;
    };
    const answers = await Promise.all([1, 2].map(() => ask(edgeOrigin, key, { fetch: watching })));
    expect([answers, statuses.sort()]).toEqual([
      ["hello", "hello"],
      [200, 200, 429],
    ]);
  }
});

it("openai streams from a local model server that only Keyward can reach", async () => {
  const hasToken = (headers) =>
    headers["cf-access-client-id"] === "id" && headers["cf-access-client-secret"] === "secret";
  const keyward = await followRecipe("local-model-server", (pause) => modelServer(pause, { admits: hasToken }), {
    ACCESS_CLIENT_ID: "id",
    ACCESS_CLIENT_SECRET: "secret",
  });
  await expectClientToCope(keyward, async (apiKey) => {
    const client = new OpenAI({ apiKey, baseURL: `${keyward.edgeOrigin}/v1` });
    const chunks = await Array.fromAsync(await client.chat.completions.create({ ...prompt, stream: true }));
    return chunks.map(({ choices }) => choices[0].delta.content).join("");
  });
});
