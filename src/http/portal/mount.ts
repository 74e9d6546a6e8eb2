import { fail } from "../../base/errors.ts";
import { assetReply } from "../ui/assets/index.ts";
import type { App } from "../ui/page-routes.ts";
import { admit, customer, mountAnywhere, OPEN, route } from "./access.tsx";
import { assetsOf } from "./assets/index.ts";
import { mountFailures } from "./pages/failures.tsx";
import { mountHome } from "./pages/home.tsx";
import { mountKeyForms } from "./pages/key-forms.tsx";
import { mountSession } from "./pages/session.tsx";

function mountAssets(app: App): void {
  for (const name of ["styles", "script", "icon"] as const) {
    mountAnywhere(app, "GET", assetsOf({})[name].path, OPEN, async (context) => {
      const asset = assetsOf(context.runtime.settings.portal)[name];
      return (await admit(context, OPEN)) ?? assetReply(asset, context.queryString);
    });
  }
}

export function mountPortal(app: App): void {
  mountAssets(app);
  mountSession(app);
  mountHome(app);
  mountFailures(app);
  mountKeyForms(app);
  route(app, "GET", "/*", customer(), () => fail("not_found", "The portal has no page at this address."));
}
