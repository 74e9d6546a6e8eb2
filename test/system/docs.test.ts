import { existsSync, globSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
import { createBookApi } from "../../examples/book-api/server.ts";
import { PROBLEMS } from "../../src/base/errors.ts";
import { SETTING_NAMES } from "../../src/base/settings.ts";
import { deploy, serveOnLoopback } from "../support/node/deployment.ts";
import { commandsIn, expectCommandsToWork } from "../support/node/doc-commands.ts";
import { MASTER_KEY } from "../support/secrets.ts";

const pages = globSync(["*.md", "docs/*.md"]);
const read = (page) => readFileSync(page, "utf8");
const shorthand = /^kw\(\).*$/m.exec(read("docs/api.md"))[0];

it.each(pages.filter((page) => /^kw /m.test(commandsIn(page))))(
  "the commands in %s work, under the default limits",
  async (page) => {
    const upstream = await serveOnLoopback(createBookApi());
    const { edgeOrigin } = await deploy({
      UPSTREAM_URL: upstream.origin,
      RATE_LIMIT_MAX_REQUESTS: "",
      RATE_LIMIT_KEY_GENERATION: "",
      CACHE_LEASE_MS: "100",
    });
    const env = { PATH: process.env.PATH, KEYWARD_URL: edgeOrigin, KEYWARD_API_KEY: MASTER_KEY };
    await expectCommandsToWork(`${shorthand}\n${commandsIn(page)}`, { env });
  },
);

it("every setting and every refusal code is documented", () => {
  const missing = (names, page) => names.filter((name) => !read(page).includes(`\`${name}\``));
  expect(missing(SETTING_NAMES, "docs/settings.md")).toEqual([]);
  expect(missing(Object.keys(PROBLEMS), "docs/api.md")).toEqual([]);
});

it("every link between pages leads somewhere", () => {
  const anchors = (page) =>
    [...read(page).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .replace(/\]\(.*?\)|[^\w -]/g, "")
        .toLowerCase()
        .replaceAll(" ", "-"),
    );
  const broken = [...pages, ...globSync("docs/recipes/*.md")].flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].flatMap(([link, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return existsSync(target) && (!anchor || anchors(target).includes(anchor)) ? [] : [`${page} ${link}`];
    }),
  );
  expect(broken).toEqual([]);
});
