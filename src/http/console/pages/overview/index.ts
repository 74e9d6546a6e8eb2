import type { App } from "../../access.tsx";

export function mountOverview(_app: App): void {}
