import { administrator } from "../../../../guard/access.ts";
import type { App } from "../../access.tsx";
import { route } from "../../routes.ts";
import { requestPage } from "./detail.tsx";
import { requestsPage } from "./list.tsx";

export function mountRequests(app: App): void {
  const view = administrator("Admin.Security.View");
  route(app, "GET", "/requests", view, requestsPage);
  route(app, "GET", "/requests/:id", view, requestPage);
}
