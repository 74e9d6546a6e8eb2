// Everything that a program written against a release can name is still there.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { describe, expect, it } from "vitest";
import { checkOutRelease, RELEASES } from "../../scripts/release.ts";
import { ROOT, run, succeed } from "../support/node/command.ts";

const read = (folder, path) => readFileSync(join(folder, path), "utf8");

/** One line for each thing that a schema offers or demands. */
function factsOfSchema(schema, place, document) {
  if (schema.$ref) return factsOfSchema(document.components.schemas[schema.$ref.split("/").at(-1)], place, document);
  const within = (inner, suffix = "") =>
    typeof inner === "object" ? factsOfSchema(inner, place + suffix, document) : [];
  return [
    ...[schema.type ?? []].flat().map((type) => `${place} may be ${type}`),
    ...(schema.enum ?? []).map((value) => `${place} may be ${JSON.stringify(value)}`),
    ...(schema.required ?? []).map((name) => `${place}.${name} is required`),
    ...Object.entries(schema.properties ?? {}).flatMap(([name, inner]) => [
      `${place}.${name}`,
      ...within(inner, `.${name}`),
    ]),
    ...[...(schema.anyOf ?? []), ...(schema.oneOf ?? []), ...(schema.allOf ?? [])].flatMap((inner) => within(inner)),
    ...within(schema.items, "[]"),
    ...within(schema.additionalProperties, ".*"),
  ];
}

function factsOf(document) {
  const inContent = ({ content = {} }, place) =>
    Object.values(content).flatMap(({ schema }) => factsOfSchema(schema, place, document));
  return Object.entries(document.paths).flatMap(([path, methods]) =>
    Object.entries(methods).flatMap(([method, { parameters = [], requestBody = {}, responses }]) =>
      [
        ...parameters.flatMap(({ name, schema, required }) => [
          ...factsOfSchema(schema, `request ${name}`, document),
          ...(required ? [`request ${name} is required`] : []),
        ]),
        ...inContent(requestBody, "request body"),
        ...Object.entries(responses).flatMap(([status, reply]) => [
          `reply ${status}`,
          ...inContent(reply, `reply ${status}`),
        ]),
      ].map((fact) => `${method} ${path}: ${fact}`),
    ),
  );
}

const isDemand = (fact) => /: request .* is required$/.test(fact);

/** What is gone, and what a released request would now lack. */
function breaks(released, current) {
  const [before, now] = [new Set(factsOf(released)), new Set(factsOf(current))];
  const hadParent = (fact) => {
    const parent = fact.replace(/(\.[^. ]+| [^. ]+) is required$/, "");
    return [...before].some((old) => old.startsWith(parent));
  };
  return [
    ...[...before].filter((fact) => !now.has(fact) && !isDemand(fact)).map((fact) => `gone: ${fact}`),
    ...[...now].filter((fact) => isDemand(fact) && !before.has(fact) && hadParent(fact)).map((fact) => `new: ${fact}`),
  ];
}

/** Every command and flag in a CLI's help. */
async function flagsOf(folder, words = []) {
  const help = await succeed(run(process.execPath, [join(folder, "src/cli/main.ts"), ...words, "--help"]));
  const [options, commands = ""] = help.split(/^Commands:$/m);
  const names = [...commands.matchAll(/^ {2}(?!help)([a-z-]+)/gm)].map(([, name]) => name);
  const nested = [];
  for (const name of names) nested.push(...(await flagsOf(folder, [...words, name])));
  return [
    words.join(" "),
    ...[...options.matchAll(/^ {2}(?:-\w, )?(--[\w-]+)/gm)].map(([, flag]) => `${words.join(" ")} ${flag}`),
    ...nested,
  ];
}

describe.each(Object.keys(RELEASES))("what %s published", (version) => {
  const release = checkOutRelease(version);
  const missing = (before, now) => before.filter((name) => !now.includes(name));

  it("every route and field of its OpenAPI file", () => {
    const [released, current] = [release, ROOT].map((folder) => JSON.parse(read(folder, "docs/openapi.json")));
    expect(factsOf(released).length).toBeGreaterThan(2000);
    expect(breaks(released, current)).toEqual([]);

    // The comparison can fail.
    delete current.components.schemas.Whoami.properties.ownerId;
    current.paths["/profiles"].post.requestBody.content["application/json"].schema.required.push("role");
    expect(breaks(released, current)).toEqual([
      "gone: get /keyward/whoami: reply 200.ownerId",
      "gone: get /keyward/whoami: reply 200.ownerId may be string",
      "new: post /profiles: request body.role is required",
    ]);
  });

  it("every setting", () => {
    const [before, now] = [release, ROOT].map((folder) => read(folder, "docs/settings.md").match(/`[A-Z][A-Z\d_]+`/g));
    expect(missing(before, now)).toEqual([]);
  });

  it("every export of every entry", () => {
    const entriesOf = (folder) => JSON.parse(read(folder, "package.json")).exports;
    const exportsOf = (folder, name) => {
      const source = entriesOf(folder)[name].default.replace(/^\.\/dist(.*)js$/, "src$1ts");
      const options = {
        bundle: true,
        write: false,
        metafile: true,
        format: "esm",
        packages: "external",
        outdir: "out",
      };
      const { metafile } = buildSync({ ...options, entryPoints: [join(folder, source)] });
      return Object.values(metafile.outputs)[0].exports;
    };
    for (const name of Object.keys(entriesOf(release)).filter((entry) => !entry.endsWith(".json"))) {
      expect(missing(exportsOf(release, name), exportsOf(ROOT, name)), name).toEqual([]);
    }
  });

  it("every command and flag", { timeout: 300_000 }, async () => {
    const [before, now] = await Promise.all([release, ROOT].map((folder) => flagsOf(folder)));
    expect(before).toContain("keys rotate --grace-seconds");
    expect(missing(before, now)).toEqual([]);
  });
});
