import { BoundedMap } from "./bounded-map.ts";
import { readAs } from "./fields.ts";
import { type Address, inRanges, knownRanges, parseAddress } from "./ip.ts";

/** Where a request came from. */
export interface Client {
  address: Address;
  /** What limits and bans count: an IPv4 address, an IPv6 /64, or `worker:<zone>`. */
  counted: string;
  /** The shared Workers address with no zone to tell its users apart. Never banned. */
  sharedByAllWorkers?: true;
}

/** Every Worker in another zone arrives from this address. */
const WORKERS_ADDRESS = "2a06:98c0:3600::103";
/** Pseudo IPv4 puts one of these in CF-Connecting-IP and moves the real address to CF-Connecting-IPv6. */
const PSEUDO_IPV4 = knownRanges(["240.0.0.0/4"]);
const ZONE = /^[a-z\d.-]{1,253}$/i;

// Parsing costs more than the rest of a cached check.
const parsed = new BoundedMap<Client>(10_000);

export function clientAt(reported: string): Client | undefined {
  let client = parsed.get(reported);
  if (client) return client;
  const address = parseAddress(reported);
  if (!address) return undefined;
  client =
    address.text === WORKERS_ADDRESS
      ? { address, counted: WORKERS_ADDRESS, sharedByAllWorkers: true }
      : { address, counted: address.network };
  if (reported === address.text) parsed.set(address.text, client);
  return client;
}

function inZone(zone: string): Client | undefined {
  const shared = clientAt(WORKERS_ADDRESS);
  return shared && ZONE.test(zone) ? { address: shared.address, counted: `worker:${zone.toLowerCase()}` } : undefined;
}

/** Reads only what Cloudflare's edge sets; X-Forwarded-For and True-Client-IP are the client's to forge. */
export function clientOf(headers: Headers): Client | undefined {
  let client = clientAt(headers.get("cf-connecting-ip") ?? "");
  if (client && inRanges(PSEUDO_IPV4, client.address))
    client = clientAt(headers.get("cf-connecting-ipv6") ?? "") ?? client;
  return client?.sharedByAllWorkers ? (inZone(headers.get("cf-worker") ?? "") ?? client) : client;
}

/** An address, or a client as the ban list names it. */
export const clientField = readAs((given) => {
  const text = given.trim();
  if (text.startsWith("worker:")) return inZone(text.slice("worker:".length));
  return clientAt(text.includes(":") ? text.replace(/\/64$/, "") : text);
}, "an IP address");
