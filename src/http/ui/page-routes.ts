import type { Context, Hono } from "hono";
import { type Refusal, refusal } from "../../base/errors.ts";
import type { Access } from "../../guard/access.ts";
import { isFromOtherSite } from "../../guard/auth-request.ts";
import { refusalFor } from "../../storage/runtime.ts";
import { declaredAccess } from "../pipeline/authorize.ts";
import { type OwnRoutes, type RequestContext, wantsWebSocket } from "../pipeline/request-context.ts";

export type App = Pick<Hono<OwnRoutes>, "on">;
export type Method = "GET" | "POST";
export type Answer = (context: RequestContext, id?: string) => Promise<Response>;

const CROSS_SITE = refusal("forbidden", "Another site sent this request, so nothing was done.");

/** Mounts a route whose `answer` puts the request through the decision with `access`. */
export function mountPage(
  app: App,
  method: Method,
  path: string,
  access: Access,
  answer: Answer,
  refusedReply: (context: RequestContext, refused: Refusal) => Response,
): void {
  const handler = async (c: Context<OwnRoutes>): Promise<Response> => {
    const context = c.env;
    const { headers } = context.request;
    context.sameOriginOnly = true;
    // Ahead of the decision, so that another site can cause neither a change nor a strike.
    if ((method === "POST" || wantsWebSocket(headers)) && isFromOtherSite(headers, context.origin)) {
      return refusedReply(context, CROSS_SITE);
    }
    try {
      return await answer(context, c.req.param("id"));
    } catch (error) {
      return refusedReply(context, refusalFor(context.runtime, error));
    }
  };
  declaredAccess.set(handler, access);
  app.on(method, path, handler);
}
