import ipaddr from "ipaddr.js";

type Parsed = ipaddr.IPv4 | ipaddr.IPv6;

/** The family digit, then the address in hex, so that comparing text compares addresses. */
export type SortableAddress = string;

export interface Address {
  /** Canonical spelling, with IPv4-mapped IPv6 folded to IPv4. */
  text: string;
  ordinal: SortableAddress;
  /** What limits and bans count: the address itself, or its /64 for IPv6. */
  network: string;
}

export interface Range {
  /** Canonical spelling, with host bits cleared. */
  cidr: string;
  first: SortableAddress;
  last: SortableAddress;
}

const LONGEST_SPELLING = 100;
const MAPPED_PREFIX_BITS = 96;

function parseStrictly(text: string): Parsed | undefined {
  if (text.length > LONGEST_SPELLING) return undefined;
  // ipaddr.js also reads "10.1.2" and "010.0.0.1", which in a rule are typos.
  if (!text.includes(":")) return ipaddr.IPv4.isValidFourPartDecimal(text) ? ipaddr.IPv4.parse(text) : undefined;
  const bare = text.replace(/%[\w.-]+$/, "");
  const lastGroup = bare.slice(bare.lastIndexOf(":") + 1);
  if (lastGroup.includes(".") && !ipaddr.IPv4.isValidFourPartDecimal(lastGroup)) return undefined;
  return !bare.includes("%") && ipaddr.IPv6.isValid(bare) ? ipaddr.IPv6.parse(bare) : undefined;
}

function fold(address: Parsed): Parsed {
  return address instanceof ipaddr.IPv6 && address.isIPv4MappedAddress() ? address.toIPv4Address() : address;
}

function spell(address: Parsed): string {
  return address instanceof ipaddr.IPv6 ? address.toRFC5952String() : address.toString();
}

function ordinalOf(address: Parsed): SortableAddress {
  // Not toHex(): the CLI shares this file, and Node 20 lacks it.
  const hex = address.toByteArray().map((byte) => byte.toString(16).padStart(2, "0"));
  return (address.kind() === "ipv4" ? "4" : "6") + hex.join("");
}

function bitsOf(address: Parsed): number {
  return address.kind() === "ipv4" ? 32 : 128;
}

function rangeAround(address: Parsed, prefix: number): Range {
  const family = address.kind() === "ipv4" ? ipaddr.IPv4 : ipaddr.IPv6;
  const cidr = `${address}/${prefix}`;
  const first = family.networkAddressFromCIDR(cidr);
  return {
    cidr: `${spell(first)}/${prefix}`,
    first: ordinalOf(first),
    last: ordinalOf(family.broadcastAddressFromCIDR(cidr)),
  };
}

/** Reads an address as servers report it: any spelling, with or without a port or a zone. */
export function parseAddress(reported: string): Address | undefined {
  const trimmed = reported.trim();
  const withPort = /^(?:\[([^\]]+)\](?::\d{1,5})?|([\d.]+):\d{1,5})$/.exec(trimmed);
  const parsed = parseStrictly(withPort?.[1] ?? withPort?.[2] ?? trimmed);
  if (!parsed) return undefined;
  const address = fold(parsed);
  const text = spell(address);
  return {
    text,
    ordinal: ordinalOf(address),
    network: address.kind() === "ipv4" ? text : rangeAround(address, 64).cidr,
  };
}

/** Reads a CIDR range, or a single address as a range of one. */
export function parseRange(typed: string): Range | undefined {
  const [, host = "", prefixText] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(typed.trim()) ?? [];
  const parsed = parseStrictly(host);
  if (!parsed) return undefined;
  const folded = fold(parsed);
  if (prefixText === undefined) return { cidr: spell(folded), first: ordinalOf(folded), last: ordinalOf(folded) };
  const prefix = Number(prefixText);
  if (prefix > bitsOf(parsed)) return undefined;
  if (folded === parsed) return rangeAround(parsed, prefix);
  // "::ffff:192.0.2.0/24" was meant for IPv4, yet as IPv6 would match no such client.
  return prefix >= MAPPED_PREFIX_BITS ? rangeAround(folded, prefix - MAPPED_PREFIX_BITS) : undefined;
}

/** For ranges that were validated when they were saved. */
export function knownRanges(cidrs: readonly string[]): Range[] {
  return cidrs.map((cidr) => {
    const range = parseRange(cidr);
    if (!range) throw new Error("a stored address range cannot be read");
    return range;
  });
}

export function inRanges(ranges: readonly Range[], address: Address): boolean {
  return ranges.some((range) => range.first <= address.ordinal && address.ordinal <= range.last);
}

const LOOPBACK = knownRanges(["127.0.0.0/8", "::1"]);
const PRIVATE = [
  ...LOOPBACK,
  ...knownRanges(["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "169.254.0.0/16", "fe80::/10", "fc00::/7"]),
];

export function isLoopback(address: Address): boolean {
  return inRanges(LOOPBACK, address);
}

export function isPrivate(address: Address): boolean {
  return inRanges(PRIVATE, address);
}

export function isLoopbackHost(hostname: string): boolean {
  const address = parseAddress(hostname);
  return address ? isLoopback(address) : hostname === "localhost";
}
