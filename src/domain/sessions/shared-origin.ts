import type { Settings } from "../../base/settings.ts";

/** An upstream's scripts could drive the console and the portal here, and the operator has not accepted that. */
export function sharesOriginWithUpstream(settings: Settings): boolean {
  const { defaultUpstream, upstreams, development, adminHostname, consoleSharedOrigin } = settings;
  const hasUpstream = defaultUpstream !== undefined || upstreams.size > 0;
  return hasUpstream && !development && !adminHostname && !consoleSharedOrigin;
}
