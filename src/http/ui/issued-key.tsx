import { DAY, HOUR, SECOND } from "../../base/time.ts";
import type { Choice } from "./fields.tsx";

/** What a rotation can do with the old secret, in seconds. */
export const GRACES: Choice[] = [
  ["0", "Stops at once"],
  [`${HOUR / SECOND}`, "Works for 1 more hour"],
  [`${DAY / SECOND}`, "Works for 1 more day"],
  [`${(7 * DAY) / SECOND}`, "Works for 7 more days"],
];

/** One to a page. */
export function SecretBox({ secret }: { secret: string }) {
  return (
    <div class="secret">
      <code id="issued-key">{secret}</code>
      <button type="button" class="button primary" data-copy="issued-key" aria-live="polite">
        Copy
      </button>
    </div>
  );
}
