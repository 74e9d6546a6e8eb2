import * as fc from "fast-check";
import { expect, it } from "vitest";
import { z } from "zod";
import committed from "../../../docs/openapi.json";
import { ADMIN_IP } from "../../support/client.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { startKeyward } from "../../support/worker/keyward.ts";

const { paths, components } = committed;
const operations = Object.entries(paths).flatMap(([path, methods]) =>
  Object.entries(methods).map(([method, operation]) => ({ path, method, ...operation })),
);

it("docs/openapi.json is current (npm run openapi rewrites it)", async () => {
  expect((await startKeyward({ ENVIRONMENT: "development" }).call("/openapi.json")).body).toEqual(committed);
});

const AWKWARD_TEXT = [
  "",
  " ",
  "\0",
  "\ud800",
  "'; drop table api_keys; --",
  "%",
  "a/b",
  "__proto__",
  "<b>",
  "é".repeat(300),
  "failed_check_0",
];
const AWKWARD_NUMBERS = [0, -1, 1.5, 1e-9, 1e21, Number.MAX_SAFE_INTEGER];

/** Mostly what the schema asks for, so that requests get past validation, and sometimes anything at all. */
function arbitraryFor(schema, plausible, name) {
  if (schema.$ref) return arbitraryFor(components.schemas[schema.$ref.split("/").at(-1)], plausible, name);
  const child = (inner, innerName = name) => arbitraryFor(inner, plausible, innerName);
  const mostly = (usual, rare) => fc.oneof({ arbitrary: usual, weight: 12 }, rare, fc.jsonValue({ maxDepth: 2 }));
  const alternatives =
    schema.anyOf ?? schema.oneOf ?? (Array.isArray(schema.type) && schema.type.map((type) => ({ ...schema, type })));
  if (alternatives) return fc.oneof(...alternatives.map((inner) => child(inner)));
  if (schema.enum) return mostly(fc.constantFrom(...schema.enum), fc.string());
  switch (schema.type) {
    case "string":
      return mostly(fc.constantFrom(...(plausible[name] ?? ["alpha", "beta"])), fc.constantFrom(...AWKWARD_TEXT));
    case "integer":
    case "number":
      return mostly(
        plausible.versions.includes(name) ? fc.constant(1) : fc.integer({ min: 1, max: 50 }),
        fc.constantFrom(...AWKWARD_NUMBERS),
      );
    case "boolean":
      return fc.boolean();
    case "null":
      return fc.constant(null);
    case "array":
      return fc.array(child(schema.items), { maxLength: 2 });
    case "object": {
      const fields = Object.entries(schema.properties ?? {}).map(([field, inner]) =>
        fc.tuple(fc.constant(field), child(inner, field), fc.nat(3)),
      );
      const present = ([field, , draw]) => draw === 0 || schema.required?.includes(field) || field === "name";
      return fields.length > 0
        ? fc.tuple(...fields).map((all) => Object.fromEntries(all.filter(present)))
        : fc.dictionary(fc.string(), child(schema.additionalProperties ?? {}), { maxKeys: 1 });
    }
    default:
      return fc.jsonValue({ maxDepth: 2 });
  }
}

async function plausibleValues(keyward) {
  const key = await keyward.createKey();
  const made = (path, body) => keyward.succeed("post", path, body);
  const [profile, organization] = [
    await made("/profiles", { name: "Pat" }),
    await made("/admin/organizations", { name: "Acme" }),
  ];
  const rule = await made("/admin/ip-rules", { action: "deny", cidr: "192.0.2.99" });
  const plan = { name: "Plan", rateLimit: { limit: 9, windowSeconds: 1 } };
  for (const id of ["alpha", "beta"]) await keyward.succeed("put", `/keyward/plans/${id}`, plan);
  const { holdId } = await made("/keyward/verify", { key: key.key, hold: true });
  await keyward.setPolicy([{ path: "/*" }]);
  const times = ["2099-01-01", "2099-01-01T00:00:00+02:00", "9999-12-31T23:59:59-23:59", "0000-01-01"];
  const addresses = ["192.0.2.1", "2001:db8::1", "::ffff:192.0.2.7"];
  return {
    ids: {
      "api-keys": key.id,
      profiles: profile.id,
      organizations: organization.id,
      "ip-rules": rule.id,
      plans: "alpha",
    },
    ...{
      key: [key.key],
      ownerId: [profile.id],
      organizationId: [organization.id],
      hash: ["a".repeat(64), "b".repeat(64)],
      cursor: [""],
      holdId: [holdId],
      versions: ["number", "from", "to"],
    },
    ...{
      ip: addresses,
      cidr: [...addresses, "192.0.2.0/24"],
      allowedIps: addresses,
      path: ["/a/*", "/a/:id", "/a%2Fb"],
      rateLimit: ["general"],
    },
    ...Object.fromEntries(
      ["expiresAt", "revokedAt", "lastUsedAt", "createdAt", "from", "to"].map((name) => [name, times]),
    ),
  };
}

function requestsFor({ path, parameters = [], requestBody }, plausible) {
  const values = { ...plausible, id: [Object.entries(plausible.ids).find(([segment]) => path.includes(segment))?.[1]] };
  const inputs = parameters.map(({ name, schema, required }) => {
    const value = arbitraryFor(schema, values, name).map((given) =>
      (typeof given === "string" ? given : JSON.stringify(given)).toWellFormed(),
    );
    return required ? value : fc.oneof(fc.constant(undefined), value);
  });
  const body = requestBody
    ? arbitraryFor(requestBody.content["application/json"].schema, values)
    : fc.constant(undefined);
  return fc.tuple(body, ...inputs).map(([json, ...given]) => {
    const [query, text] = [
      new URLSearchParams(),
      (name) => given[parameters.findIndex((parameter) => parameter.name === name)],
    ];
    for (const { name, in: place } of parameters)
      if (place === "query" && text(name) !== undefined) query.set(name, text(name));
    return { target: `${path.replace(/\{(\w+)\}/g, (_, name) => encodeURIComponent(text(name)))}?${query}`, json };
  });
}

function validatorFor(schema) {
  return z.fromJSONSchema(
    JSON.parse(
      JSON.stringify({ ...schema, $defs: components.schemas }).replaceAll("#/components/schemas/", "#/$defs/"),
    ),
  );
}

// These need headers, a real backup or a receiver, which the description does not model; their own tests cover them.
const generated = operations.filter(
  ({ path }) => !/^\/(admin\/events|keyward\/(forward-auth|backup\/|restore|webhooks))/.test(path),
);

it.each(generated)("$method $path answers generated requests as described, and never with a 5xx", async (operation) => {
  const keyward = startKeyward({ CACHE_LEASE_MS: "0", UPSTREAM: undefined });
  const [[successStatus, success], [, refusal]] = Object.entries(operation.responses);
  const validators = [success, refusal].map(({ content }) => content && validatorFor(Object.values(content)[0].schema));
  let successes = 0;
  for (const { target, json } of await fc.sample(requestsFor(operation, await plausibleValues(keyward)), {
    seed: 11,
    numRuns: 30,
  })) {
    const reply = await keyward.call(target, {
      method: operation.method.toUpperCase(),
      key: MASTER_KEY,
      ip: ADMIN_IP,
      json,
    });
    const context = `${target} ${JSON.stringify(json)} gave ${reply.text}`;
    expect([Number(successStatus), 400, 404, 409], context).toContain(reply.status);
    const type = reply.headers.get("content-type")?.split(";")[0];
    if (type === "text/csv") expect(success.content, context).toHaveProperty([type]);
    else expect(validators[reply.status < 400 ? 0 : 1]?.safeParse(reply.body).error, context).toBeUndefined();
    if (reply.status < 400) successes++;
  }
  expect(successes).toBeGreaterThan(0);
});
