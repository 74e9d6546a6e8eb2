import type { Api } from "./endpoint.ts";

export function mountRequests(_api: Api): void {}
