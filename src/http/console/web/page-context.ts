import { createContext, useContext } from "hono/jsx";
import type { BuiltInScope } from "../../../base/access.ts";
import { type Caller, holdsScope } from "../../../base/principal.ts";
import type { Runtime } from "../../../storage/runtime.ts";
import { callerOf, type Exchange } from "../../pipeline/request-context.ts";
import { readCookie, ZONE_COOKIE } from "./cookies.ts";
import { Form } from "./form.ts";
import { Zone } from "./zone.ts";

/** An admitted request for a console page. */
export interface Visit {
  exchange: Exchange;
  runtime: Runtime;
  caller: Caller;
  zone: Zone;
  /** The `:id` in the route's path, or empty. */
  id: string;
  query: Form;
  /** For choosing what to show. What may be done is for the decision to say. */
  may(scope: BuiltInScope): boolean;
}

export function visitOf(exchange: Exchange, id = ""): Visit {
  const caller = callerOf(exchange);
  return {
    exchange,
    runtime: exchange.runtime,
    caller,
    zone: new Zone(readCookie(exchange, ZONE_COOKIE)),
    id,
    query: new Form(new URLSearchParams(exchange.queryString)),
    may: (scope) => holdsScope(caller.principal, scope),
  };
}

export const VisitContext = createContext<Visit | undefined>(undefined);

export function useVisit(): Visit {
  const visit = useContext(VisitContext);
  if (!visit) throw new Error("this part of a page needs an admitted caller");
  return visit;
}
