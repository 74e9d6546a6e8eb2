// A writer's side of the replicas' long leases.
import { fail } from "../../base/errors.ts";
import { SECOND, sleep, toIso } from "../../base/time.ts";
import { tagsSince } from "../changes.ts";
import { type RegisteredReplica, selectLiveReplicas } from "../db/replica-leases.ts";
import { state } from "../db/schema.ts";
import { logFailure, query, RETRY_AFTER_FAULT_SECONDS, type Runtime } from "../runtime.ts";
import { VERSION_CHECK_MS } from "./regional-cache.ts";
import { type ChangeNotice, callReplica } from "./replica-protocol.ts";

/** Long enough for a replica with traffic to check D1 and report what it found. */
const REPORT_WAIT_MS = VERSION_CHECK_MS + 3 * SECOND;

/** `foreign` is a replica that this Worker has no binding to. */
async function tell(
  runtime: Runtime,
  { id, region }: RegisteredReplica,
  notice: ChangeNotice,
): Promise<"told" | "foreign" | "failed"> {
  const namespace = runtime.env.KEYWARD_REPLICA;
  if (!namespace) return "foreign";
  try {
    return (await callReplica(runtime, namespace, region, (replica) => replica.invalidate(notice))) === id
      ? "told"
      : "foreign";
  } catch (error) {
    logFailure(runtime, error);
    return "failed";
  }
}

/** Waits for replicas to find the change in D1 by themselves. Gives those that have not. */
async function awaitReports(
  runtime: Runtime,
  replicas: RegisteredReplica[],
  version: string,
): Promise<RegisteredReplica[]> {
  const { db } = runtime;
  let waiting = replicas;
  for (let waited = 0; waiting.length > 0 && waited < REPORT_WAIT_MS; waited += SECOND) {
    await sleep(SECOND);
    const [live, [row]] = await query(
      runtime,
      db.batch([selectLiveReplicas(db), db.select({ changes: state.changes }).from(state)]),
    );
    const hasApplied = ({ appliedVersion }: RegisteredReplica) =>
      tagsSince({ version: appliedVersion ?? "", changes: row?.changes ?? [] }, version);
    waiting = live.filter((replica) => waiting.some(({ id }) => id === replica.id) && !hasApplied(replica));
  }
  return waiting;
}

/** Returns once no replica can hand out the old state, or throws a 503 that says until when one may. */
export async function tellReplicas(
  runtime: Runtime,
  replicas: RegisteredReplica[],
  notice: ChangeNotice,
): Promise<void> {
  const outcomes = await Promise.all(replicas.map((replica) => tell(runtime, replica, notice)));
  const those = (outcome: string) => replicas.filter((_, index) => outcomes[index] === outcome);
  const foreign = await awaitReports(runtime, those("foreign"), notice.version).catch(() => those("foreign"));
  const untold = [...those("failed"), ...foreign];
  if (untold.length === 0) return;
  const regions = untold.map(({ region }) => region).join(", ");
  const until = toIso(Math.max(...untold.map(({ expiresAt }) => expiresAt)));
  const advice =
    foreign.length > 0 ? " This Worker needs the same KEYWARD_REPLICA binding as the others on its database." : "";
  fail(
    "unavailable",
    `The change is saved, but the replica in ${regions} could not be told, and may use the old state until ${until}. Repeat the call to confirm it.${advice}`,
    RETRY_AFTER_FAULT_SECONDS,
  );
}
