import type { App } from "../../access.tsx";

export function mountSearch(_app: App): void {}
