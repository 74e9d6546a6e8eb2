import { pageContextOf } from "../../../ui/page-context.ts";
import { type App, admit, CONSOLE_LIMIT, mountOnOwnOrigin } from "../../access.tsx";
import { SIGNED_IN } from "../../routes.ts";
import { searchReply } from "./results.tsx";

export function mountSearch(app: App): void {
  const access = { ...SIGNED_IN, limit: CONSOLE_LIMIT };
  mountOnOwnOrigin(app, "GET", "/search", access, async (context) => {
    const typed = new URLSearchParams(context.queryString).get("q") ?? "";
    // It may be a whole key, which the sign-in page would otherwise carry along as the place to return to.
    context.queryString = "";
    return (await admit(context, access)) ?? searchReply(pageContextOf(context), typed);
  });
}
