import type { App } from "../../access.tsx";

export function mountRequests(_app: App): void {}
