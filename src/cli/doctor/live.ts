// `doctor --live`: the life of one key, timed from this machine.
import type { Finding } from "../../base/finding.ts";
import { MINUTE } from "../../base/time.ts";
import { type KeywardClient, KeywardError } from "../../client/index.ts";

const USES = 5;
/** The key ends by itself, should the command be stopped before it can revoke it. */
const LIFETIME_MS = 30 * MINUTE;

async function timed<Result>(work: () => Promise<Result>): Promise<[Result, number]> {
  const startedAt = performance.now();
  return [await work(), Math.round(performance.now() - startedAt)];
}

/** `run` gives the detail of a pass, or a whole verdict. */
async function step(name: string, run: () => Promise<string | Omit<Finding, "name">>): Promise<Finding> {
  try {
    const result = await run();
    return typeof result === "string" ? { name, status: "pass", detail: result } : { name, ...result };
  } catch (error) {
    if (!(error instanceof KeywardError)) throw error;
    return { name, status: "fail", detail: `${error.message} (${error.code})` };
  }
}

async function use(holder: KeywardClient): Promise<string> {
  const times: number[] = [];
  while (times.length < USES) times.push((await timed(() => holder.whoami()))[1]);
  return `The new key worked at once. ${USES} calls took ${times.join(", ")} ms.`;
}

async function expectRefusal(holder: KeywardClient): Promise<string | Omit<Finding, "name">> {
  try {
    await holder.whoami();
    return {
      status: "fail",
      detail: "The key still worked after its revoke had returned. Please report this as a fault.",
    };
  } catch (error) {
    if (error instanceof KeywardError && error.code === "revoked_key") return "The very next call was refused.";
    throw error;
  }
}

export async function checkKeyLife(
  admin: KeywardClient,
  clientWith: (key: string) => KeywardClient,
): Promise<Finding[]> {
  const fields = { name: "keyward doctor", scopes: [], expiresAt: new Date(Date.now() + LIFETIME_MS).toISOString() };
  let issued: { id: string; key: string } | undefined;
  const issue = await step("live issue", async () => {
    const [key, ms] = await timed(() => admin.keys.create(fields));
    issued = key;
    return `Issued the key ${key.id} in ${ms} ms.`;
  });
  if (!issued) return [issue];
  const { id, key } = issued;
  const holder = clientWith(key);
  const used = await step("live use", () => use(holder));
  const revoked = await step(
    "live revoke",
    async () => `Revoked it in ${(await timed(() => admin.keys.revoke(id)))[1]} ms.`,
  );
  if (revoked.status !== "pass") return [issue, used, revoked];
  return [issue, used, revoked, await step("live refusal", () => expectRefusal(holder))];
}
