// Asks the upstreams, from the Worker. A probe is a HEAD request with no key and no provider secret.
import { type Finding, findingOf, someOf } from "../../base/finding.ts";
import { withDeadline } from "../../base/time.ts";
import type { Upstream } from "../../base/web-urls.ts";
import type { Runtime } from "../../storage/runtime.ts";
import type { Policy } from "../policy/document.ts";
import { Matcher } from "../policy/matcher.ts";
import { samplePath } from "../policy/request-sets.ts";

const PROBE_TIMEOUT_MS = 5000;
/** With the probes for hidden paths, this stays under the free plan's 50 subrequests. */
const MOST_UPSTREAMS = 20;
/** The paths of ours that an API is likeliest to have too. */
const COMMON_PATHS = [
  ...["/health", "/system/status", "/openapi.json", "/swagger", "/profiles", "/api-keys"],
  ...["/admin/api-keys", "/admin/roles", "/admin/organizations", "/admin/audit", "/admin/events", "/admin/policy"],
];
const UNLIKELY_PATH = "/keyward-doctor-no-such-path";

/** Cloudflare answers in a dead origin's place with 520 to 530. */
const isDown = (status: number | undefined): boolean =>
  status === undefined || (status >= 502 && status <= 504) || (status >= 520 && status <= 530);

export function namedUpstreams({ settings: { defaultUpstream, upstreams } }: Runtime): [string, Upstream][] {
  const named = [...upstreams].map(([name, upstream]): [string, Upstream] => [`upstream ${name}`, upstream]);
  return defaultUpstream ? [["upstream", defaultUpstream], ...named] : named;
}

/** The status of the answer, if one came. */
async function probe(
  { env }: Runtime,
  origin: string,
  { url, binding }: Upstream,
  path: string,
): Promise<number | undefined> {
  const address = (url?.href.replace(/\/+$/, "") ?? origin) + path;
  const init = { method: "HEAD", redirect: "manual", headers: { "user-agent": "keyward-doctor" } };
  try {
    const sent: Promise<Response> = binding
      ? Reflect.get(env, binding).fetch(address, init)
      : fetch(address, { ...init, cache: "no-store" });
    return (await withDeadline(sent, PROBE_TIMEOUT_MS)).status;
  } catch {
    return undefined;
  }
}

export async function checkUpstreams(runtime: Runtime, origin: string): Promise<Finding[]> {
  const all = namedUpstreams(runtime);
  if (all.length === 0) {
    return [
      { name: "upstream", status: "skip", detail: "None is set. To guard an API as a gateway, set UPSTREAM_URL." },
    ];
  }
  return Promise.all(
    all.map(async ([name, upstream], index): Promise<Finding> => {
      if (index >= MOST_UPSTREAMS)
        return { name, status: "skip", detail: `Only the first ${MOST_UPSTREAMS} are asked.` };
      const startedAt = Date.now();
      const status = await probe(runtime, origin, upstream, "/");
      if (!isDown(status))
        return { name, status: "pass", detail: `Answered the Worker with ${status} in ${Date.now() - startedAt} ms.` };
      const what = status ? `got ${status} from it` : "got no answer from it";
      return {
        name,
        status: "fail",
        detail: `The Worker ${what}. Check that it runs, and its URL, DNS record and certificate.`,
      };
    }),
  );
}

async function commonPathsServed(runtime: Runtime, origin: string): Promise<string[]> {
  const upstream = runtime.settings.defaultUpstream;
  if (!upstream) return [];
  const [usual, ...statuses] = await Promise.all(
    [UNLIKELY_PATH, ...COMMON_PATHS].map((path) => probe(runtime, origin, upstream, path)),
  );
  // An upstream that answers every path alike tells nothing.
  return COMMON_PATHS.filter(
    (_, index) => !isDown(usual) && !isDown(statuses[index]) && ![404, usual].includes(statuses[index]),
  );
}

/** Paths that the upstream serves, or that the policy has a rule for, and that Keyward answers itself. */
export async function checkHiddenPaths(
  runtime: Runtime,
  origin: string,
  { rules }: Policy,
  ownPaths: string[],
): Promise<Finding> {
  const name = "hidden paths";
  if (runtime.settings.adminHostname)
    return { name, status: "pass", detail: "Keyward's own routes have their own host." };
  if (namedUpstreams(runtime).length === 0) return { name, status: "skip", detail: "There is no upstream." };
  const ours = new Matcher(ownPaths.map((path) => ({ path })));
  const ruled = rules.flatMap(({ path }) => (ours.firstMatch("GET", samplePath(path)) === undefined ? [] : path));
  const hidden = [...new Set([...(await commonPathsServed(runtime, origin)), ...ruled])];
  const problem = `Keyward answers ${someOf(hidden)} itself, so no client reaches the upstream there. Set ADMIN_HOSTNAME to move Keyward's routes to another host.`;
  return findingOf(name, "warn", hidden.length > 0 ? [problem] : [], "None was found.");
}
