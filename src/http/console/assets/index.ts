// Styles and scripts are strings in modules, so that every bundler can build the Worker with no special rule.
import crc32 from "crc-32";
import { href } from "../web/paths.ts";
import { KEY_ICON } from "../web/sections.ts";
import { FEED_SCRIPT } from "./script-feed.ts";
import { PAGE_SCRIPT } from "./script-page.ts";
import { ZONE_SCRIPT } from "./script-zone.ts";
import { BASE_STYLES } from "./styles-base.ts";
import { CONTENT_STYLES } from "./styles-content.ts";
import { FORM_STYLES } from "./styles-forms.ts";
import { LAYOUT_STYLES } from "./styles-layout.ts";

interface Asset {
  path: string;
  type: string;
  text: string;
  version: string;
}

function asset(name: string, type: string, ...parts: string[]): Asset {
  const text = parts.join("");
  return { path: `/assets/${name}`, type, text, version: (crc32.str(text) >>> 0).toString(36) };
}

const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="-4 -4 32 32">
<rect x="-4" y="-4" width="32" height="32" rx="8" fill="#3b54d6"/>
<path d="${KEY_ICON}" fill="none" stroke="#fff" stroke-width="2.5" stroke-linecap="round"/></svg>`;

export const ASSETS = {
  styles: asset("console.css", "text/css", BASE_STYLES, LAYOUT_STYLES, FORM_STYLES, CONTENT_STYLES),
  script: asset("console.js", "text/javascript", ZONE_SCRIPT, PAGE_SCRIPT, FEED_SCRIPT),
  icon: asset("icon.svg", "image/svg+xml", ICON),
};

/** Changes with the text, so that a browser may keep it for good. */
export function addressOf({ path, version }: Asset): string {
  return href(path, { v: version });
}
