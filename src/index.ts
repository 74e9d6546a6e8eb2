import { route } from "./app.ts";
import type { Env } from "./base/env.ts";
import { applyRetention } from "./domain/audit/retention.ts";
import { wakeWebhooks } from "./domain/webhooks/events.ts";
import { serve } from "./http/pipeline/serve.ts";
import { createRuntime, type Runtime } from "./storage/runtime.ts";
import { warmUp } from "./warm-up.ts";

export type { Env } from "./base/env.ts";
export { Limiter } from "./domain/limits/limiter.ts";
export { Replica } from "./domain/replica/replica.ts";
export type { VerifyResult } from "./http/api/verify.ts";
export { Verifier, type VerifyRequest } from "./http/api/verify-rpc.ts";
export { EventFeed } from "./http/feed/event-feed.ts";

warmUp();

export default {
  fetch(request: Request, env: Env, execution: Runtime["execution"]): Promise<Response> {
    return serve(request, env, execution, route);
  },
  async scheduled(_controller: ScheduledController, env: Env, execution: Runtime["execution"]): Promise<void> {
    const runtime = createRuntime(env, execution);
    try {
      await applyRetention(runtime, Date.now());
    } finally {
      await wakeWebhooks(runtime);
    }
  },
} satisfies ExportedHandler<Env>;
