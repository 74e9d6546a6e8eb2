// `npm run assets` copies this folder's files into bundled.json, so that no bundler needs a rule for them.
import crc32 from "crc-32";
import files from "./bundled.json";

export interface Asset {
  /** Under the path of the pages that use it. */
  path: string;
  type: string;
  text: string;
  version: string;
  /** Changes with the text, so that a browser may keep it for good. */
  address: string;
}

export type Assets = Record<"styles" | "script" | "icon", Asset>;

export const KEY_ICON = "M12 15.5a4.5 4.5 0 1 1-9 0 4.5 4.5 0 0 1 9 0M10.8 12.2 20 3M16 7l3 3";

const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="-4 -4 32 32">
<rect x="-4" y="-4" width="32" height="32" rx="8" fill="#3b54d6"/>
<path d="${KEY_ICON}" fill="none" stroke="#fff" stroke-width="2.5" stroke-linecap="round"/></svg>`;

/** The assets of the pages under `pagesPath`. Their own styles and scripts, by file name, follow the shared ones. */
export function assetsFor(pagesPath: string, name: string, ownFiles: Record<string, string> = {}): Assets {
  const own = (ending: string) =>
    Object.entries(ownFiles).flatMap(([file, text]) => (file.endsWith(ending) ? text : []));
  const asset = (file: string, type: string, parts: string[]): Asset => {
    const [path, text] = [`/assets/${file}`, parts.join("\n")];
    const version = (crc32.str(text) >>> 0).toString(36);
    return { path, type, text, version, address: `${pagesPath}${path}?v=${version}` };
  };
  return {
    styles: asset(`${name}.css`, "text/css", [
      files["base.css"],
      files["layout.css"],
      files["forms.css"],
      files["content.css"],
      files["figures.css"],
      ...own(".css"),
    ]),
    script: asset(`${name}.js`, "text/javascript", [files["zone.js"], files["page.js"], ...own(".js")]),
    icon: asset("icon.svg", "image/svg+xml", [ICON]),
  };
}

export function assetReply({ type, text, version }: Asset, queryString: string): Response {
  // During a deploy, an old isolate must not have its text kept under the new version's address.
  const caching = queryString === `?v=${version}` ? "private, max-age=31536000, immutable" : "no-store";
  return new Response(text, { headers: { "content-type": `${type}; charset=utf-8`, "cache-control": caching } });
}
