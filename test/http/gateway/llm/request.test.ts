import * as fc from "fast-check";
import { expect, it } from "vitest";
import { prepareLlmRequest } from "../../../../src/http/gateway/llm/index.ts";

const CHAT = "/v1/chat/completions";
const GEMINI = "/v1beta/models/m:streamGenerateContent";
const ASKING = '"stream_options":{"include_usage":true}';

async function prepare(text, { path = CHAT, headers: given = {} } = {}) {
  const headers = { "content-type": "application/json", ...given };
  const { body, askedForUsage } = await prepareLlmRequest(path, headers, new Response(text).body);
  return { sent: await new Response(body).text(), askedForUsage, headers };
}

it.each([
  ['{"seed":12345678901234567890, "stream" : true }\n', `{"seed":12345678901234567890, "stream" : true ,${ASKING}}\n`],
  ['{"\\u0073tream":true}', `{"\\u0073tream":true,${ASKING}}`],
  ['{"stream_options":null,"stream":true}', `{${ASKING},"stream":true}`],
  ['{"stream":true,"stream_options":{}}', `{"stream":true,${ASKING}}`],
  ['{"stream":true,"stream_options":{"a":[]}}', '{"stream":true,"stream_options":{"a":[],"include_usage":true}}'],
  ...["false", "null", "1", '"true"', '{"a":"}"}'].map((value) => [
    `{"stream":true,"stream_options":{"include_usage":${value}}}`,
    `{"stream":true,${ASKING}}`,
  ]),
  [`{"stream":true,"a":{${ASKING}}}`, `{"stream":true,"a":{${ASKING}},${ASKING}}`],
])("asks for usage in %s, and changes nothing else", async (text, sent) => {
  expect(await prepare(text)).toMatchObject({
    sent,
    askedForUsage: true,
    headers: { "content-length": String(sent.length) },
  });
});

it.each([`{"stream":true,${ASKING}}`, '{"stream":false}', '{"stream":null}', '{"a":{"stream":true}}', "{}", ""])(
  "leaves %j as it is",
  async (text) => {
    expect(await prepare(text)).toMatchObject({ sent: text, askedForUsage: false });
  },
);

it("agrees with JSON.parse on any request", async () => {
  const name = fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom("model", 'x"stream', "stream\\", "streams"));
  const others = fc.dictionary(name, fc.jsonValue());
  const property = fc.asyncProperty(others, others, fc.nat(2), async (fields, options, indent) => {
    const text = JSON.stringify({ ...fields, stream: true, stream_options: options }, null, indent);
    const expected = JSON.parse(text);
    expected.stream_options.include_usage = true;
    expect(JSON.parse((await prepare(text)).sent)).toEqual(expected);
  });
  await fc.assert(property, { seed: 20_261_220, numRuns: 200 });
});

it.each([
  ['{"stream":false,"stream":true}', /^stream: must be given once/],
  ['{"stream":true,"str\\u0065am":false}', /^stream: must be given once/],
  ['{"Stream":true}', /^stream: .*spelling/],
  ['{"ſtream":true}', /^stream: .*spelling/],
  ['{"stream\\u0000x":true}', /^stream: .*spelling/],
  [`{"stream":true,${ASKING},"streamOptions":null}`, /^stream_options: /],
  [`{"stream":true,${ASKING},"stream_options":{}}`, /^stream_options: /],
  ['{"stream":true,"stream_options":{"include_usage":true,"INCLUDE_USAGE":false}}', /include_usage: /],
  ['{"stream":true,"stream_options":[]}', /must be an object/],
  ...["1", '"true"', "True", "[0]"].map((value) => [`{"stream":${value}}`, /must be true or false/]),
  ...[
    '{}{"stream":true}',
    '[{"stream":true}]',
    "{stream:true}",
    '{"a":[/*"*/],"stream":true,"b":[/*"*/]}',
    '{"stream":true,}',
    '{"stream":true',
    '{"\\x73tream":true}',
    [...'{"stream":true}'].join("\0"),
    "stream=true",
  ].map((text) => [text, /one JSON object/]),
])("refuses %j, which servers read in different ways", async (text, reason) => {
  await expect(prepare(text)).rejects.toThrow(reason);
});

it.each([
  { "content-encoding": "gzip" },
  { "content-type": "application/json; charset=utf-7" },
  { "content-type": "application/x-www-form-urlencoded" },
  { "content-type": "multipart/form-data; boundary=json" },
])("refuses a body sent with %j", async (headers) => {
  await expect(prepare('{"a":"&stream=true&"}', { headers })).rejects.toThrow(/uncompressed UTF-8/);
});

it("knows a completion by any spelling of its path, and leaves other APIs' bodies unread", async () => {
  const endings = [
    "completions",
    "Completions/",
    "%63ompletions",
    "%2563ompletions",
    "completions;a",
    "completions.json",
  ];
  for (const path of [...endings.map((ending) => `/v1/${ending}`), "/chat%2Fcompletions", `${CHAT}?api-version=1`]) {
    expect((await prepare('{"stream":true}', { path })).askedForUsage, path).toBe(true);
  }
  for (const path of ["/v1/messages", "/v1/responses", "/v1/responses?a=/completions", `${GEMINI}?alt=sse`]) {
    const { body } = new Response('{"stream":true}');
    expect([await prepareLlmRequest(path, {}, body), body.locked]).toEqual([{ body, askedForUsage: false }, false]);
  }
});

it("asks for the whole reply, in a form that it can read", async () => {
  const headers = { "accept-encoding": "zstd", range: "bytes=0-99", "x-goog-fieldmask": "candidates" };
  await prepareLlmRequest(GEMINI, headers, null);
  expect(headers).toEqual({ "accept-encoding": "identity" });
  for (const query of ["fields=candidates", "alt=sse&%24fields=candidates", "alt=proto", "callback=f"]) {
    await expect(prepareLlmRequest(`${GEMINI}?${query}`, {}, null), query).rejects.toThrow(/^query: /);
  }
});

it("takes a body of 16 MB, and stops reading a larger one", async () => {
  const text = '{"stream":true,"image":"'.padEnd(16 * 2 ** 20 - 2, "A").concat('"}');
  expect((await prepare(text)).sent === `${text.slice(0, -1)},${ASKING}}`).toBe(true);
  const endless = () => new ReadableStream({ pull: (client) => client.enqueue(new Uint8Array(2 ** 20)) });
  for (const [headers, body] of [
    [{}, endless()],
    [{ "content-length": "20000000" }, new ReadableStream()],
  ]) {
    await expect(prepareLlmRequest(CHAT, headers, body)).rejects.toMatchObject({ refusal: { code: "too_large" } });
  }
});
