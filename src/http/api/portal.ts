import type { Api } from "./endpoint.ts";

export function mountPortalSessions(_api: Api): void {}
