import { route } from "./app.ts";
import { applyRetention } from "./audit/retention.ts";
import type { Env } from "./env.ts";
import { serve } from "./http/serve.ts";
import { createRuntime, type Runtime } from "./state/runtime.ts";

export type { VerifyResult } from "./api/verify.ts";
export { Verifier, type VerifyRequest } from "./api/verify-rpc.ts";
export type { Env } from "./env.ts";
export { EventFeed } from "./feed/event-feed.ts";
export { Limiter } from "./limits/limiter.ts";

export default {
  fetch(request: Request, env: Env, context: Runtime["context"]): Promise<Response> {
    return serve(request, env, context, route);
  },
  scheduled(_controller: ScheduledController, env: Env, context: Runtime["context"]): Promise<void> {
    return applyRetention(createRuntime(env, context), Date.now());
  },
} satisfies ExportedHandler<Env>;
