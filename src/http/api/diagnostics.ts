import { z } from "zod";
import { FINDING_STATUSES } from "../../base/finding.ts";
import { isLoopbackHost } from "../../base/ip.ts";
import { checkPolicy } from "../../domain/diagnostics/policy.ts";
import { checkSettings } from "../../domain/diagnostics/settings.ts";
import { checkStorage } from "../../domain/diagnostics/storage.ts";
import { checkHiddenPaths, checkUpstreams, namedUpstreams } from "../../domain/diagnostics/upstreams.ts";
import { policyOf } from "../../domain/policy/evaluate.ts";
import { administrator } from "../../guard/access.ts";
import { currentSnapshot } from "../../storage/cache/snapshot.ts";
import { hostnameOf } from "../pipeline/request-context.ts";
import { type Api, endpoint } from "./endpoint.ts";

const diagnostics = z
  .object({
    checks: z.array(z.object({ name: z.string(), status: z.enum(FINDING_STATUSES), detail: z.string() })),
    upstreams: z.array(z.object({ name: z.string(), url: z.string() })).describe("Those that are reached by URL"),
  })
  .meta({ id: "Diagnostics" });

/** `ownPaths` gives the path patterns that never reach an upstream. */
export function mountDiagnostics(api: Api, ownPaths: () => string[]): void {
  endpoint(
    api,
    {
      tag: "System",
      method: "get",
      path: "/keyward/diagnostics",
      summary: "The checks of `keyward doctor` that only the Worker can make",
      access: administrator("Admin.Settings.View"),
      reply: diagnostics,
    },
    async ({ runtime, context }) => {
      const { rules } = await currentSnapshot(runtime);
      const storage = await checkStorage(runtime);
      const [upstreams, hiddenPaths] = await Promise.all([
        checkUpstreams(runtime, context.origin),
        checkHiddenPaths(runtime, context.origin, policyOf(rules).policy, ownPaths()),
      ]);
      const settings = checkSettings(runtime, isLoopbackHost(hostnameOf(context)));
      return {
        checks: [...storage, ...settings, ...(await checkPolicy(runtime.settings, rules)), ...upstreams, hiddenPaths],
        upstreams: namedUpstreams(runtime).flatMap(([name, { url, binding }]) =>
          url && !binding ? { name, url: url.href } : [],
        ),
      };
    },
  );
}
