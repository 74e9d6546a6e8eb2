// `npm run bench:world`: a model of clients far from D1. docs/performance.md has the method.
import { parseArgs } from "node:util";
import { checkOutRelease, LATEST_RELEASE } from "../scripts/release.ts";
import { bundle } from "../scripts/workerd.ts";
import { betterAuthSubject, keywardSubject, World } from "./world/model.ts";
import * as scenarios from "./world/scenarios.ts";

const { values: options } = parseArgs({
  options: {
    json: { type: "boolean" },
    only: { type: "string", multiple: true, default: ["keyward", "release", "better-auth"] },
    seconds: { type: "string", default: "60" },
  },
});
const seconds = Number(options.seconds);
if (!(seconds >= 3 && seconds <= 600)) throw new Error("--seconds takes 3 to 600.");

const OWN_LIMITS = { rateLimit: { limit: 600, windowSeconds: 60 }, quota: { limit: 1_000_000, period: "month" } };

async function measureKeyward(world: World, hasPlans = false) {
  await world.send("enam", { path: "/system/status", ip: "198.51.100.1" });
  const [plain, limited] = [
    await scenarios.createClients(world, 1),
    await scenarios.createClients(world, 2, OWN_LIMITS),
  ];
  const customers = hasPlans && (await scenarios.createCustomers(world, 5, OWN_LIMITS));
  // An administrator in the home region looks at each quota before its key is used.
  await Promise.all(limited.map(({ id }) => world.admin("enam", { path: `/admin/api-keys/${id}/usage` })));
  return {
    plain: await scenarios.steadyTraffic(world, plain, seconds),
    ...(customers && { onPlan: await scenarios.steadyTraffic(world, customers, seconds) }),
    withOwnLimits: await scenarios.steadyTraffic(world, limited, seconds / 2),
    objectFailures: await scenarios.objectFailures(world, limited, seconds / 2),
    servedWithD1Down: await scenarios.databaseOutage(world, plain, seconds),
    otherKeysReadAgain: await scenarios.otherKeysReadAgain(world, plain),
    callsInTurn: await scenarios.coldCalls(world, plain[2] as scenarios.Client),
    wrongKeys: await scenarios.wrongKeys(world, 3, 5),
    wrongKeysUntilBanned: await scenarios.wrongKeys(world, 4, 2, 5),
    revocations: await scenarios.revocations(world, plain),
  };
}

async function measureBetterAuth(world: World) {
  const { body } = await world.send("enam", {
    method: "POST",
    path: `/setup?keys=${scenarios.KEY_COUNT}`,
    ip: "198.51.100.1",
  });
  return {
    plain: await scenarios.steadyTraffic(
      world,
      scenarios.clientsFor(
        body.map((key: string) => ({ key })),
        1,
      ),
      seconds / 2,
    ),
  };
}

const SUBJECTS = {
  keyward: [() => keywardSubject(bundle()), (world: World) => measureKeyward(world, true)],
  release: [() => keywardSubject(bundle("src/index.ts", checkOutRelease(LATEST_RELEASE))), measureKeyward],
  "better-auth": [betterAuthSubject, measureBetterAuth],
} as const;

const report: Record<string, object> = {};
for (const [name, [subject, measure]] of Object.entries(SUBJECTS).filter(([name]) => options.only.includes(name))) {
  console.error(`Measuring ${name}`);
  const world = await World.start(subject());
  report[name] = await measure(world).finally(() => world.stop());
}

function flattened(value: unknown, name: string): [string, unknown][] {
  if (typeof value !== "object" || value === null) return [[name.trim(), value]];
  return Object.entries(value).flatMap(([part, inner]) => flattened(inner, `${name} ${part}`));
}

if (options.json) console.log(JSON.stringify(report));
else {
  const table: Record<string, Record<string, unknown>> = {};
  for (const [subject, figures] of Object.entries(report)) {
    for (const [name, figure] of flattened(figures, "")) table[name] = { ...table[name], [subject]: figure };
  }
  console.log("A model: the distances are assumed, and nothing here ran on Cloudflare. Times are in ms.");
  console.table(table);
}
