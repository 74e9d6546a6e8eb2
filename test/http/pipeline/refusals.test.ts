import { describe, expect, it } from "vitest";
import { refusal } from "../../../src/base/errors.ts";
import { problemReply } from "../../../src/http/pipeline/replies.ts";
import { startKeyward } from "../../support/worker/keyward.ts";

it("a refusal repeats its reason where LLM clients look", async () => {
  const { body } = await startKeyward().call("/books", { key: "wrong" });
  expect(body.error).toEqual({ message: body.detail, type: "authentication_error", code: "invalid_key" });
});

it.each([
  ["rate_limited", 60, null],
  ["unavailable", 2, null],
  ["bad_gateway", undefined, null],
  ["rate_limited", 61, "false"],
  ["rate_limited", undefined, "false"],
  ["quota_exceeded", 72_000, "false"],
  ["quota_exceeded", undefined, "false"],
  ["misconfigured", undefined, "false"],
  ["conflict", undefined, "false"],
  ["ip_banned", 1800, "false"],
])("%s with a wait of %s s has x-should-retry: %s", (code, wait, expected) => {
  expect(problemReply(refusal(code, undefined, wait)).headers.get("x-should-retry")).toBe(expected);
});

describe("CORS_ALLOWED_ORIGINS", () => {
  /** What a preflight and a refusal, which must agree, allow this origin. */
  async function allowed({ call }, origin) {
    const replies = [
      await call("/books", { method: "OPTIONS", headers: { origin } }),
      await call("/books", { headers: { origin } }),
    ];
    const [preflight, refused] = replies.map(({ headers }) =>
      ["origin", "credentials"].map((name) => headers.get(`access-control-allow-${name}`)),
    );
    expect(refused).toEqual(preflight);
    return preflight;
  }

  it("takes the subdomains of a name, with its scheme and port", async () => {
    const keyward = startKeyward({ CORS_ALLOWED_ORIGINS: "https://*.Preview.example/, http://*.localhost:3000" });
    for (const origin of ["https://pr-7.preview.example", "https://a.b.preview.example", "http://a.localhost:3000"]) {
      expect(await allowed(keyward, origin)).toEqual([origin, "true"]);
    }
    for (const origin of [
      "https://preview.example",
      "https://notpreview.example",
      "https://*.preview.example",
      "http://a.preview.example",
      "https://a.preview.example:8443",
      "https://a.preview.example.other.example",
      "https://other.example/.preview.example",
      "null",
    ]) {
      expect(await allowed(keyward, origin), origin).toEqual([null, null]);
    }
  });

  it("takes *, which never allows credentials", async () => {
    const keyward = startKeyward({ CORS_ALLOWED_ORIGINS: "*, https://app.example.com" });
    for (const origin of ["https://other.example", "null", "*"])
      expect(await allowed(keyward, origin)).toEqual(["*", null]);
    expect(await allowed(keyward, "https://app.example.com")).toEqual(["https://app.example.com", "true"]);
  });
});
