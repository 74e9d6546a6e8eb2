import type { Command } from "commander";
import type { Finding } from "../../base/finding.ts";
import { createClient, type KeywardClient, KeywardError } from "../../client/index.ts";
import { baseUrlOf } from "../../client/options.ts";
import { keyGivenTo } from "../connection.ts";
import { InputError } from "../failure.ts";
import { printable, show } from "../output.ts";
import { checkKeyLife } from "./live.ts";
import { checkClientsGetThrough, checkHttps, checkReachable, checkShielded } from "./outside.ts";

const failed = ({ status }: Finding): boolean => status === "fail";

async function checkInside(client: KeywardClient, baseUrl: string): Promise<Finding[]> {
  try {
    const { checks, upstreams } = await client.diagnostics();
    return [...checks, ...(await Promise.all(upstreams.map((upstream) => checkShielded(baseUrl, upstream))))];
  } catch (error) {
    if (!(error instanceof KeywardError)) throw error;
    const advice: Record<string, string> = {
      not_found: "This deployment is older than the command: upgrade it.",
      unavailable: "The Worker's log has the cause. Check the bindings, and the plan's daily allowance.",
      ip_banned: "Add your address to BAN_EXEMPT.",
      ip_blocked: "Run this from an address that the IP rules allow.",
      rate_limited: "Try again in a minute.",
    };
    const otherwise =
      error.status === 401 || error.status === 403 ? "Use an Administrator key with Admin.Settings.View." : "";
    const detail = `${error.message} (${error.code}) ${advice[error.code] ?? otherwise}`.trim();
    return [{ name: "diagnostics", status: "fail", detail }];
  }
}

async function examine(command: Command): Promise<Finding[]> {
  const { url, keyHeader, allowHttp, live } = command.optsWithGlobals();
  const apiKey = keyGivenTo(command);
  if (!url) throw new InputError("Say where Keyward answers, with --url or KEYWARD_URL.");
  if (live && !apiKey) throw new InputError("--live needs a key, from --api-key or KEYWARD_API_KEY.");
  const baseUrl = baseUrlOf({ url: url.trim(), apiKey: apiKey ?? "", allowHttp: true });
  const checks = await checkReachable(baseUrl);
  if (checks.length === 1) return checks;
  const https = checkHttps(baseUrl);
  const mayGoOn = !checks.some(failed) && (allowHttp || !failed(https));
  checks.push(https, await checkClientsGetThrough(baseUrl));
  if (!mayGoOn || !apiKey) {
    const detail = mayGoOn ? "Give an Administrator key to check the rest." : "Mend the above to check the rest.";
    return [...checks, { name: "diagnostics", status: "skip", detail }];
  }
  // No waiting and no second try, which would hide a fault and spoil a timing.
  const clientWith = (key: string): KeywardClient =>
    createClient({ url: baseUrl, apiKey: key, keyHeader: keyHeader || undefined, allowHttp, maxWaitSeconds: 0 });
  const admin = clientWith(apiKey);
  checks.push(...(await checkInside(admin, baseUrl)));
  // A wrong key is sent only once, since each try counts towards a ban.
  const keyWorks = !checks.some(({ name }) => name === "diagnostics");
  return live && keyWorks ? [...checks, ...(await checkKeyLife(admin, clientWith))] : checks;
}

function report(checks: Finding[]): string {
  const lines = checks.flatMap(({ name, status, detail }) => {
    const [first, ...rest] = detail.split("\n");
    return [`${status.toUpperCase()}  ${name}: ${first}`, ...rest.map((line) => `        ${line}`)];
  });
  const count = (wanted: string): number => checks.filter(({ status }) => status === wanted).length;
  return [...lines.map(printable), "", `Failures: ${count("fail")}. Warnings: ${count("warn")}.`].join("\n");
}

export function addDoctorCommand(program: Command): void {
  const doctor = program
    .command("doctor")
    .description("check a running deployment and say how to mend each finding; changes nothing")
    .option("--live", "also issue, use and revoke a throw-away key, and time each step");
  doctor.action(async () => {
    const checks = await examine(doctor);
    show(doctor, { checks }, report(checks));
    if (checks.some(failed)) process.exitCode = 1;
  });
}
