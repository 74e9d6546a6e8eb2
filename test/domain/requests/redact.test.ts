import * as fc from "fast-check";
import { expect, it } from "vitest";
import { generateKey } from "../../../src/base/key-format.ts";
import { newRequestId, timeOfRequestId } from "../../../src/base/request-id.ts";
import { redactDetail, redactPath } from "../../../src/domain/requests/redact.ts";
import { createRuntime } from "../../../src/storage/runtime.ts";
import { anyText, check, textOf } from "../../support/properties.ts";
import { startKeyward } from "../../support/worker/keyward.ts";

const runtimeOf = ({ env, context }) => createRuntime(env, context);
const awkward = fc.oneof(anyText, textOf("/", "%", "%2F", "%25", "%E9", "%00", "%1B", ".", ";", "\ud800", "\n", "ab"));

it("hides a key and a presented password wherever they stand, and gives short printable text", async () => {
  const runtime = runtimeOf(startKeyward());
  const [key, password] = [generateKey("AbCdEfGh1234"), "open sesame!"];
  await check(
    awkward,
    awkward,
    fc.constantFrom(key, password, encodeURIComponent(password)),
    (before, after, secret) => {
      const text = `${before}/${secret}${after}`;
      for (const logged of [redactPath(runtime, text, [password]), redactDetail(runtime, text, [password])]) {
        expect(logged).not.toMatch(new RegExp(`${key.slice(20, 30)}|sesame|\\p{Cc}`, "u"));
        expect([logged.isWellFormed(), logged.length <= 400]).toEqual([true, true]);
      }
    },
  );
});

it.each([
  ["https://user:pw@api.example.com/books#token=abc", "https://[hidden]@api.example.com/books"],
  ["/v1/models/gemini-2.5-flash:generateContent", "/v1/models/gemini-2.5-flash:generateContent"],
  ["/v1beta/models/text-embedding-3-small", "/v1beta/models/[hidden]"],
  ["/admin/provider-configs/weather", "/admin/provider-configs/weather"],
  ["/feeds/a1b2c3d4e5f6a7b8.xml", "/feeds/[hidden].xml"],
])("logs %s as %s", (path, logged) => {
  expect(redactPath(runtimeOf(startKeyward()), path, [])).toBe(logged);
});

it("keeps the name of a setting in a refusal's advice", () => {
  const detail = "To wait longer, raise UPSTREAM_TIMEOUT_SECONDS.";
  expect(redactDetail(runtimeOf(startKeyward()), detail, [])).toBe(detail);
});

it("makes request ids that are UUIDs and give back their time", async () => {
  await check(fc.nat(2 ** 42), (time) => {
    const id = newRequestId(time);
    expect(id).toMatch(/^[\da-f]{8}-[\da-f]{4}-7[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/);
    expect([timeOfRequestId(id), id === newRequestId(time)]).toEqual([time, false]);
  });
});
