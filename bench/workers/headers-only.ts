// The ceiling for a gateway that keeps Keyward's contract: the same number of headers each way, and no check.
const FORWARDED = [
  "keyward-key-id",
  "keyward-role",
  "keyward-scopes",
  "keyward-owner",
  "forwarded-for",
  "forwarded-host",
  "forwarded-proto",
  "request-id",
].map((name) => `x-${name}`);
const RETURNED = [
  ...["vary", "x-content-type-options", "x-xss-protection", "strict-transport-security", "x-request-id"],
  ...["ratelimit", "ratelimit-policy", "x-ratelimit-limit", "x-ratelimit-remaining", "x-ratelimit-reset"],
];
const VALUE = "sixteen letters.";

export default {
  async fetch(request: Request, env: { UPSTREAM: Fetcher }): Promise<Response> {
    const headers: Record<string, string> = {};
    request.headers.forEach((value, name) => {
      if (name !== "x-api-key") headers[name] = value;
    });
    for (const name of FORWARDED) headers[name] = VALUE;
    const answer = await env.UPSTREAM.fetch(request.url, { method: request.method, headers });
    const response = new Response(answer.body, answer);
    for (const name of RETURNED) response.headers.set(name, VALUE);
    return response;
  },
};
