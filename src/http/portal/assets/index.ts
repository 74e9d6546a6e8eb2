import { memoize } from "../../../base/memoize.ts";
import type { Settings } from "../../../base/settings.ts";
import { PORTAL_PATH } from "../../../domain/portal/links.ts";
import { type Assets, assetsFor } from "../../ui/assets/index.ts";
import { themeCss, themeIcon } from "../theme.ts";
import files from "./bundled.json";

/** The operator's colour is in the stylesheet, since the pages' content security policy allows no inline style. */
export const assetsOf = memoize(({ color }: Partial<Settings["portal"]>): Assets => {
  const assets = assetsFor(PORTAL_PATH, "portal", { ...files, "theme.css": themeCss(color) });
  const [{ icon }, { version }] = [assets, assets.styles];
  return {
    ...assets,
    icon: { ...icon, text: themeIcon(color), version, address: `${PORTAL_PATH}${icon.path}?v=${version}` },
  };
});
