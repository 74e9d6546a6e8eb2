import { swaggerUI } from "@hono/swagger-ui";
import type { MiddlewareHandler } from "hono";
import { z } from "zod";
import { RefusalError } from "../../base/errors.ts";
import { currentSnapshot, requireDatabase } from "../../storage/cache/snapshot.ts";
import { logFailure } from "../../storage/runtime.ts";
import { declaredAccess } from "../pipeline/authorize.ts";
import { jsonReply } from "../pipeline/replies.ts";
import type { OwnRoutes } from "../pipeline/request-context.ts";
import { type Api, describe } from "./endpoint.ts";

/** Where ASP.NET serves Swagger UI. It is ours only in development: in production it is the upstream's. */
export const SWAGGER_INDEX = "/swagger/index.html";

const health = z.object({ status: z.literal("ok") });
const systemStatus = health.extend({ service: z.string(), time: z.string() });

function outsideTheDecision(handler: MiddlewareHandler<OwnRoutes>): MiddlewareHandler<OwnRoutes> {
  declaredAccess.set(handler, "outside the decision");
  return handler;
}

/** In production the request falls through, and is answered like any unknown path of ours. */
function inDevelopment(handler: MiddlewareHandler<OwnRoutes>): MiddlewareHandler<OwnRoutes> {
  return outsideTheDecision((c, next) => (c.env.runtime.settings.development ? handler(c, next) : next()));
}

function describeApi(api: Api, keyHeader = "X-API-Key"): object {
  const document = api.getOpenAPI31Document({
    openapi: "3.1.0",
    info: { title: "Keyward", version: "1", description: "API keys and a security perimeter for any HTTP API." },
    security: [{ apiKey: [] }, { bearer: [] }],
  });
  const securitySchemes = {
    apiKey: { type: "apiKey", in: "header", name: keyHeader },
    bearer: { type: "http", scheme: "bearer" },
  };
  return { ...document, components: { ...document.components, securitySchemes } };
}

export function mountSystem(api: Api): void {
  const open = { tag: "System", method: "get" } as const;

  describe(api, { ...open, path: "/health", summary: "The Worker runs and its settings are sound", reply: health });
  api.get(
    "/health",
    outsideTheDecision(async ({ env: { runtime } }) => {
      // A changed salt shows only against the database; a database that is down is for /system/status to report.
      await currentSnapshot(runtime).catch((error: unknown) => {
        if (error instanceof RefusalError) throw error;
        logFailure(runtime, error);
      });
      return jsonReply({ status: "ok" });
    }),
  );

  describe(api, {
    ...open,
    path: "/system/status",
    summary: "The same, and the database answers",
    reply: systemStatus,
  });
  api.get(
    "/system/status",
    outsideTheDecision(async ({ env: { runtime } }) => {
      await requireDatabase(runtime);
      return jsonReply({ status: "ok", service: runtime.settings.serviceName, time: new Date().toISOString() });
    }),
  );

  api.get(
    "/openapi.json",
    inDevelopment(async (c) => jsonReply(describeApi(api, c.env.runtime.settings.keyHeaders[0]))),
  );
  const swagger = swaggerUI<OwnRoutes>({ url: "/openapi.json", title: "Keyward API" });
  api.get("/swagger", inDevelopment(swagger));
  api.get(SWAGGER_INDEX, inDevelopment(swagger));
}
