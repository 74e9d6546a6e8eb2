import type { App } from "../../access.tsx";

export function mountWebhooks(_app: App): void {}
