import { afterEach, vi } from "vitest";
import { taps } from "./keyward.ts";
import { speedUpPool } from "./pool-speed.ts";
import { reset } from "./runtime.ts";

speedUpPool();

afterEach(async () => {
  await Promise.all(taps.splice(0).map((tap) => tap.close()));
  vi.useRealTimers();
  vi.restoreAllMocks();
  await reset();
});
