import { execFile, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { promisify } from "node:util";
import { expect, it } from "vitest";
import { scratchFolder } from "../support/node/deployment.ts";
import { expectClientToCope, followRecipe, toolEnvironment } from "./support/recipe.ts";

async function tool(command, words, cwd = scratchFolder()) {
  try {
    return (await promisify(execFile)(command, words, { cwd, env: toolEnvironment(cwd) })).stdout;
  } catch ({ stdout, stderr }) {
    throw new Error(stdout + stderr);
  }
}

const git = (cwd, ...words) =>
  tool("git", ["-c", "user.name=Test", "-c", "user.email=test@example.com", ...words], cwd);

async function commitFile(folder, name, content) {
  writeFileSync(join(folder, name), content);
  await git(folder, "add", name);
  await git(folder, "commit", "-m", name);
}

/** `git http-backend` under /team, and a feed. */
async function gitServer(pause) {
  const [work, root] = [scratchFolder(), scratchFolder()];
  await git(work, "init");
  await commitFile(work, "README.md", "hello");
  await git(root, "clone", "--bare", work, "notes.git");
  return async (request, response) => {
    const [body] = await Promise.all([buffer(request), pause(request)]);
    const { method, url, headers } = request;
    if (url === "/feed.xml") return response.end("<rss>hello</rss>");
    if (headers.authorization !== `Basic ${btoa("bot:token")}`) return response.writeHead(403).end();
    const [path, query = ""] = url.replace(/^\/team/, "").split("?");
    const env = {
      ...toolEnvironment(root),
      ...{
        GIT_PROJECT_ROOT: root,
        GIT_HTTP_EXPORT_ALL: "1",
        REMOTE_USER: "bot",
        GIT_PROTOCOL: headers["git-protocol"],
      },
      ...{ REQUEST_METHOD: method, PATH_INFO: path, QUERY_STRING: query, CONTENT_TYPE: headers["content-type"] },
      HTTP_CONTENT_ENCODING: headers["content-encoding"],
    };
    const backend = spawn("git", ["http-backend"], { env });
    backend.stdin.on("error", () => {}).end(body);
    const output = await buffer(backend.stdout);
    const end = output.indexOf("\r\n\r\n");
    const lines = output.subarray(0, end).toString().split("\r\n");
    response.writeHead(200, Object.fromEntries(lines.map((line) => line.split(": ")))).end(output.subarray(end + 4));
  };
}

const gateway = () => followRecipe("git-and-feeds", gitServer, { GIT_USER: "bot", GIT_TOKEN: "token" });

async function clone({ edgeOrigin }, key) {
  const folder = scratchFolder();
  await git(folder, "clone", `${edgeOrigin.replace("//", `//api:${key}@`)}/git/notes.git`, ".");
  return folder;
}

it("git clones with a key as its password, and shows each refusal's status", async () => {
  const keyward = await gateway();
  const shows = { revoked: /Authentication failed/, limited: /429/, spent: /429/, slow: /502/ };
  await expectClientToCope(keyward, async (key) => readFileSync(join(await clone(keyward, key), "README.md"), "utf8"), {
    shows,
  });
});

it("git pushes with a Curator's key only, even a pack that it sends in chunks", async () => {
  const keyward = await gateway();
  const content = randomBytes(2_000_000);
  async function push(role) {
    const folder = await clone(keyward, (await keyward.createKey({ role })).key);
    await commitFile(folder, "large", content);
    await git(folder, "push");
  }
  await expect(push("Consumer")).rejects.toThrow(/403/);
  await push("Curator");
  expect(readFileSync(join(await clone(keyward, (await keyward.createKey()).key), "large")).equals(content)).toBe(true);
});

it.each([
  ["-u KEY:", (feed, key) => ["-u", `${key}:`, feed]],
  ["the key in the URL", (feed, key) => [`${feed}?api_key=${key}`]],
])("curl reads a feed with %s, and shows each refusal's reason", async (_, wordsFor) => {
  const keyward = await gateway();
  await expectClientToCope(keyward, async (key) => {
    const feed = await tool("curl", ["-sS", "--fail-with-body", ...wordsFor(`${keyward.edgeOrigin}/feed.xml`, key)]);
    return feed.replace(/<.*?>/g, "");
  });
});
