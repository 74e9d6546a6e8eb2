import { isLoopbackHost, parseAddress } from "../../base/ip.ts";
import { readWebUrl } from "../../base/web-urls.ts";

/** Last labels that only a private network resolves. */
const PRIVATE_ENDING = /\.(localhost|localdomain|local|internal|intranet|private|lan|home|corp|arpa)$/;

/** Why events may not be sent to this URL, or undefined if they may. It judges the text, and looks nothing up. */
export function whyNotDeliverable(text: string, development: boolean): string | undefined {
  const url = readWebUrl(text);
  if (!url) return "must be a URL such as https://example.com/hooks, with no user name, password or #fragment";
  const host = url.hostname.replace(/^\[|\]$|\.$/g, "");
  if (isLoopbackHost(host)) return development ? undefined : "may name this machine only in development";
  if (parseAddress(host)) return "must name a host, not an IP address";
  if (!/^[\w-]+(\.[\w-]+)+$/.test(host) || PRIVATE_ENDING.test(host)) return "must name a public host";
  return url.protocol === "https:" ? undefined : "must use https";
}
