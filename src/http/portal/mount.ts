import type { Api } from "../api/endpoint.ts";

export function mountPortal(_app: Api): void {}
