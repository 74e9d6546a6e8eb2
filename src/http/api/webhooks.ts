import type { Api } from "./endpoint.ts";

export function mountWebhooks(_api: Api): void {}
