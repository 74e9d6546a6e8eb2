import { timeOfRequestId } from "../../../../base/request-id.ts";
import { SECOND } from "../../../../base/time.ts";
import { oldestKept } from "../../../../domain/requests/list.ts";
import { isOperator, type PageContext, usePageContext } from "../../../ui/page-context.ts";
import { formatCount } from "../../../ui/parts.tsx";
import { describeLog } from "./list.tsx";

const LONGEST_DELAY_MS = 15 * SECOND;

function reasonsFor(pageContext: PageContext, at: number | undefined, leftOut: number): (string | false)[] {
  const { runtime, zone } = pageContext;
  if (at === undefined) return ["This is not the id of a request. Each reply has its id in the X-Request-Id header."];
  const began = `By its id, it began on ${zone.format(at, "exact")}.`;
  const { mode } = runtime.settings.requestLog;
  if (mode === "off" || at < oldestKept(runtime)) return [began, describeLog(runtime.settings)];
  return [
    began,
    Date.now() - at < LONGEST_DELAY_MS && "An entry can take 15 seconds to appear, so try again in a moment.",
    leftOut > 0 && `The log had no room for ${formatCount(leftOut)} of that hour's entries, and this may be one.`,
    mode === "failures" &&
      "Keyward may have allowed it. Only refusals and upstream faults are logged, so a 404 or other 4xx from your own API is not. REQUEST_LOG=all logs every call.",
    !isOperator(pageContext) && "You see only the requests of your own organization's keys.",
  ];
}

/** Why the log might lack a request. It never shows the id, which could be a secret pasted by mistake. */
export function NotLogged({ requestId, leftOut }: { requestId: string; leftOut: number }) {
  const reasons = reasonsFor(usePageContext(), timeOfRequestId(requestId.toLowerCase()), leftOut);
  return (
    <section class="card verdict plain">
      <h2>The log does not have this request.</h2>
      {reasons.map((reason) => reason && <p>{reason}</p>)}
    </section>
  );
}
