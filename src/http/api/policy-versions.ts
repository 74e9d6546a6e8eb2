import type { Api } from "./endpoint.ts";

export function mountPolicyVersions(_api: Api): void {}
