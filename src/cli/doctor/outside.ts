// The checks that are made from this machine. None sends a key or follows a redirect.
import { type Finding, findingOf } from "../../base/finding.ts";
import { isLoopbackHost } from "../../base/ip.ts";

const TIMEOUT_MS = 10_000;
const MOST_BODY_BYTES = 64 * 1024;
const OWN_AGENT = "keyward-doctor";
/** What common API clients call themselves. Browser Integrity Check refuses some of these. */
const CLIENT_AGENTS = ["Python-urllib/3.12", "python-httpx/0.28", "Java/21", "libwww-perl/6.77", "curl/8.5.0", "node"];

/** What Cloudflare's numbered error pages mean here. */
const CLOUDFLARE_ERRORS: Record<string, string> = {
  1010: "Browser Integrity Check refused it (error 1010). Turn that off for this host with a Configuration Rule.",
  1015: "A Cloudflare rate limiting rule refused it (error 1015). Exempt this host from the rule.",
  1020: "A Cloudflare firewall rule refused it (error 1020). Find the rule under Security Events.",
  1027: "The free plan's 100,000 requests are used up until midnight UTC (error 1027).",
  1042: "The Worker is not published at this address, or fetched a Worker of the same zone (error 1042). Check its route, and use a service binding.",
  1101: "The Worker threw an exception (error 1101). Its log has the cause.",
  1102: "The Worker ran out of CPU time (error 1102). A paid plan has more.",
};

interface Answer {
  status: number;
  headers: Headers;
  text: string;
  ms: number;
}

async function startOf({ body }: Response): Promise<string> {
  let bytes = Buffer.alloc(0);
  for await (const chunk of body ?? []) {
    bytes = Buffer.concat([bytes, chunk]);
    if (bytes.length > MOST_BODY_BYTES) break;
  }
  return bytes.toString();
}

/** The answer, or why none came. */
async function ask(url: string, agent: string, method = "GET"): Promise<Answer | string> {
  const startedAt = performance.now();
  try {
    const init = { method, headers: { "user-agent": agent }, signal: AbortSignal.timeout(TIMEOUT_MS) };
    const response = await fetch(url, { ...init, redirect: "manual" });
    const { status, headers } = response;
    return { status, headers, text: await startOf(response), ms: Math.round(performance.now() - startedAt) };
  } catch (error) {
    const { message, cause } = error as Error & { cause?: Error };
    return cause?.message || message;
  }
}

function keywardReply({ text }: Answer): { code?: string; detail?: string } | undefined {
  try {
    const body = JSON.parse(text);
    return (body.status === "ok" && body.service) || body.type.startsWith("urn:keyward:problem:") ? body : undefined;
  } catch {
    return undefined;
  }
}

/** Explains an answer that is not Keyward's. */
function whoAnswered({ status, headers, text }: Answer): string {
  const known = CLOUDFLARE_ERRORS[/error[^\d]{0,40}(1\d{3})\b/i.exec(text)?.[1] ?? ""];
  if (known) return known;
  if (headers.get("cf-mitigated") === "challenge" || /challenge-platform|<title>Just a moment/.test(text)) {
    return "Cloudflare sent a challenge page, which no API client can solve. Turn off Bot Fight Mode and Under Attack mode, and any rule that challenges this host.";
  }
  if (/\.cloudflareaccess\.com\//.test(headers.get("location") ?? "")) {
    return "Cloudflare Access asks for a sign-in. Add a Bypass policy for this host.";
  }
  return `Something other than Keyward answered, with HTTP ${status}. Check the URL, the Worker's route, and any firewall in front.`;
}

export function checkHttps(baseUrl: string): Finding {
  const { protocol, hostname } = new URL(baseUrl);
  if (protocol === "https:") return { name: "https", status: "pass", detail: "The certificate is trusted." };
  if (isLoopbackHost(hostname)) return { name: "https", status: "skip", detail: "Plain HTTP is fine on this machine." };
  return { name: "https", status: "fail", detail: "Plain HTTP shows every key to the network. Use an https:// URL." };
}

/** Whether Keyward answers, and whether it can serve. The second is left out if the first fails. */
export async function checkReachable(baseUrl: string): Promise<Finding[]> {
  const answer = await ask(`${baseUrl}/system/status`, OWN_AGENT);
  const unreachable = (detail: string): Finding[] => [{ name: "reachable", status: "fail", detail }];
  if (typeof answer === "string")
    return unreachable(`No answer: ${answer}. Check the URL, its DNS record and its certificate.`);
  const reply = keywardReply(answer);
  if (!reply) return unreachable(whoAnswered(answer));
  const advice =
    answer.status < 500 && reply.code !== "https_required" ? " If ADMIN_HOSTNAME is set, use that host." : "";
  const problems = reply.code ? [`${reply.detail} (${reply.code})${advice}`] : [];
  return [
    { name: "reachable", status: "pass", detail: `Keyward answered in ${answer.ms} ms.` },
    findingOf("configured", "fail", problems, "The settings are valid and the database is ready."),
  ];
}

export async function checkClientsGetThrough(baseUrl: string): Promise<Finding> {
  const blocked = new Map<string, string[]>();
  for (const agent of CLIENT_AGENTS) {
    const answer = await ask(`${baseUrl}/system/status`, agent);
    if (typeof answer !== "string" && keywardReply(answer)) continue;
    const cause = typeof answer === "string" ? `No answer: ${answer}.` : whoAnswered(answer);
    blocked.set(cause, [...(blocked.get(cause) ?? []), agent]);
  }
  const problems = [...blocked].map(([cause, agents]) => `As ${agents.join(", ")}: ${cause}`);
  return findingOf("api clients", "fail", problems, `${CLIENT_AGENTS.length} common User-Agent values reach Keyward.`);
}

export async function checkShielded(baseUrl: string, upstream: { name: string; url: string }): Promise<Finding> {
  const name = `${upstream.name} without Keyward`;
  if (isLoopbackHost(new URL(upstream.url).hostname) && !isLoopbackHost(new URL(baseUrl).hostname)) {
    return { name, status: "skip", detail: "Its address means a different machine here." };
  }
  const answer = await ask(upstream.url, OWN_AGENT, "HEAD");
  if (typeof answer === "string") return { name, status: "pass", detail: "It does not answer this machine." };
  if (answer.status === 401 || answer.status === 403) {
    return { name, status: "pass", detail: `It refuses a direct request with ${answer.status}.` };
  }
  const detail = `${upstream.url} answered a direct request with ${answer.status}, so clients may be able to skip Keyward. Have it refuse requests that lack a secret which the policy injects, or reach it by a service binding.`;
  return { name, status: "warn", detail };
}
