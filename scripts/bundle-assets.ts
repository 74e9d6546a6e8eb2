// `npm run assets`: copies each folder of styles and browser scripts into a JSON module, which any bundler can read.
import { globSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/** The text that each bundled.json should have, by its path. */
export function assetBundles(): [path: string, text: string][] {
  return globSync("src/http/*/assets").map((folder) => {
    const names = globSync("*.{css,js}", { cwd: folder }).sort();
    const files = names.map((name) => [name, readFileSync(join(folder, name), "utf8").replaceAll("\r\n", "\n")]);
    return [join(folder, "bundled.json"), `${JSON.stringify(Object.fromEntries(files), null, 2)}\n`];
  });
}

if (import.meta.main) for (const [path, text] of assetBundles()) writeFileSync(path, text);
