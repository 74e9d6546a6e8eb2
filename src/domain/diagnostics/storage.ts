// Times one call to each storage. None of them writes.
import type { Finding } from "../../base/finding.ts";
import { state } from "../../storage/db/schema.ts";
import { publishEvents } from "../../storage/events.ts";
import { call, logFailure, query, type Runtime } from "../../storage/runtime.ts";
import { callLimiter } from "../limits/stub.ts";

const ADD_REPLICA = `Without KEYWARD_REPLICA, clients far from the database wait for it. Add this to wrangler.toml and deploy:
[[durable_objects.bindings]]
name = "KEYWARD_REPLICA"
class_name = "Replica"
[exports.Replica]
type = "durable-object"
storage = "sqlite"`;

async function timed(runtime: Runtime, binding: string, probe: () => Promise<unknown>): Promise<Finding> {
  const name = `storage ${binding}`;
  const startedAt = Date.now();
  try {
    await probe();
    return { name, status: "pass", detail: `Answered the Worker in ${Date.now() - startedAt} ms.` };
  } catch (error) {
    logFailure(runtime, error);
    const detail = "Did not answer. The Worker's log has the cause. Check the binding, and the plan's daily allowance.";
    return { name, status: "fail", detail };
  }
}

export async function checkStorage(runtime: Runtime): Promise<Finding[]> {
  const { db, env } = runtime;
  // One at a time, so that each time is its own.
  return [
    await timed(runtime, "KEYWARD_DB", () => query(runtime, db.select({ id: state.id }).from(state))),
    await timed(runtime, "KEYWARD_KV", () => call(runtime, "KV", env.KEYWARD_KV.get("doctor"))),
    await timed(runtime, "KEYWARD_LIMITER", () =>
      callLimiter(runtime, "key:doctor", (limiter) => limiter.currentBan()),
    ),
    await timed(runtime, "KEYWARD_FEED", () => publishEvents(runtime, [])),
    // A required binding that is missing makes every route answer `misconfigured`, and so never gets here.
    env.KEYWARD_REPLICA
      ? { name: "bindings", status: "pass", detail: "None is missing." }
      : { name: "bindings", status: "warn", detail: ADD_REPLICA },
  ];
}
