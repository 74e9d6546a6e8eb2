import type { App } from "../../access.tsx";
import { route, SIGNED_IN } from "../../routes.ts";
import { overviewPage } from "./page.tsx";

export function mountOverview(app: App): void {
  route(app, "GET", "", SIGNED_IN, overviewPage);
}
