import { createContext, useContext } from "hono/jsx";
import type { BuiltInScope } from "../../base/access.ts";
import { type Caller, holdsScope } from "../../base/principal.ts";
import type { Runtime } from "../../storage/runtime.ts";
import { callerOf, type RequestContext } from "../pipeline/request-context.ts";
import { readCookie, ZONE_COOKIE } from "./cookies.ts";
import { Form } from "./form.ts";
import { Zone } from "./zone.ts";

/** An admitted request for a page. */
export interface PageContext {
  context: RequestContext;
  runtime: Runtime;
  caller: Caller;
  zone: Zone;
  /** The `:id` in the route's path, or empty. */
  id: string;
  query: Form;
  /** Only for hiding controls. Each route's own access rule enforces the scope. */
  may(scope: BuiltInScope): boolean;
}

export function pageContextOf(context: RequestContext, id = ""): PageContext {
  const caller = callerOf(context);
  return {
    context,
    runtime: context.runtime,
    caller,
    zone: new Zone(readCookie(context, ZONE_COOKIE)),
    id,
    query: new Form(new URLSearchParams(context.queryString)),
    may: (scope) => holdsScope(caller.principal, scope),
  };
}

export const CurrentPage = createContext<PageContext | undefined>(undefined);

export function usePageContext(): PageContext {
  const pageContext = useContext(CurrentPage);
  if (!pageContext) throw new Error("this part of a page needs an admitted caller");
  return pageContext;
}

/** A caller outside any organization. Like `may`, this is only for hiding controls. */
export function isOperator({ caller }: PageContext): boolean {
  return caller.principal.organizationId === null;
}
