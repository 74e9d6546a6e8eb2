// The worst inputs that we know for everything that reads untrusted text. `size` is the largest that its limit allows.

export interface Input {
  path: string;
  method?: string;
  headers?: Record<string, string>;
  body?: string | FormData;
  /** Who sends it. Default: the bootstrap key. */
  sender?: "banned" | "stranger" | "console";
}

export interface GrowthCase {
  size: number;
  input(size: number): Input;
}

export const GROWTH_POLICY = {
  rules: [
    { path: "/folders", pathFields: ["dir"] },
    { path: "/files/:name.png", public: true },
    { path: "/stripped/:name/*", stripPrefix: "/stripped/:name" },
    { path: "/*" },
  ],
};

const many = <Item>(count: number, make: (index: number) => Item): Item[] =>
  Array.from({ length: count }, (_, index) => make(index));
const sized = (size: number, input: GrowthCase["input"]): GrowthCase => ({ size, input });
const tangled = (count: number): string => `//a/b${"/%ff".repeat(count)}//c;d/%5Ce%252Ff`;
const marks = (count: number): string => `a${"\u0301".repeat(count)}${"\u0316".repeat(count)}`;
const hashOf = (index: number): string => index.toString(16).padStart(64, "0");
const header = (name: string, value: string): Input => ({ path: "/books", headers: { [name]: value } });

function json(path: string, value: unknown, method = "POST"): Input {
  return { path, method, headers: { "content-type": "application/json" }, body: JSON.stringify(value) };
}

const folders = (value: unknown): Input => json("/folders", value);
const policy = (rules: unknown[]): Input => json("/admin/policy", { rules: [...rules, "refused at the end"] }, "PUT");
const dryRun = (keys: unknown[]): Input => json("/admin/api-keys/import", { keys, dryRun: true });

function form(path: string, body: string, sender: Input["sender"]): Input {
  const headers = { "content-type": "application/x-www-form-urlencoded" };
  return { path: `/keyward/console${path}`, method: "POST", headers, body, sender };
}

function upload(text: string): Input {
  const body = new FormData();
  body.set("file", new File([text], "keys.csv"));
  return { path: "/keyward/console/keys/import", method: "POST", body, sender: "console" };
}

export const GROWTH_CASES: Record<string, GrowthCase> = {
  "path: plain": sized(3500, (size) => ({ path: "/abc".repeat(size) })),
  "path: broken escapes, many readings": sized(3500, (size) => ({ path: tangled(size) })),
  "path: as many readings as are judged": sized(480, (size) => ({ path: tangled(size) })),
  "path: half-valid UTF-8": sized(2000, (size) => ({ path: "/%c3%28".repeat(size) })),
  "path: ours, broken escapes": sized(3500, (size) => ({ path: `/keyward${"/%ff".repeat(size)}` })),
  "banned: plain path": sized(3500, (size) => ({ path: "/abc".repeat(size), sender: "banned" })),
  "banned: many readings": sized(3500, (size) => ({ path: tangled(size), sender: "banned" })),
  "banned: sign-in form": sized(100_000, (size) => form("/sign-in", "a=1&".repeat(size), "banned")),
  "query: many values": sized(2000, (size) => ({ path: `/folders?${"dir=%ff&".repeat(size)}` })),
  "query: unknown names": sized(1000, (size) => ({
    path: `/admin/api-keys?${many(size, (index) => `unknown${index}=1`).join("&")}`,
  })),
  "header: spaces in Authorization": sized(30_000, (size) =>
    header("authorization", `Bearer${" ".repeat(size)}\xe2\x80\xa8x`),
  ),
  "header: many cookies": sized(5000, (size) => header("cookie", "a=%ff;".repeat(size))),
  "header: near-keys": sized(500, (size) =>
    header("x-note", `kw_${"a".repeat(12)}_${"b".repeat(48)}-`.repeat(size).slice(0, 60 * size)),
  ),
  "header: long Basic": sized(10_000, (size) => ({
    ...header("authorization", `Basic ${btoa("kw_".repeat(size))}`),
    sender: "stranger",
  })),
  "header: many subprotocols": sized(10_000, (size) => header("sec-websocket-protocol", "a, ".repeat(size))),
  "header: tangled Destination": sized(3500, (size) => ({
    path: "/stripped/a",
    headers: { destination: `/stripped/a${tangled(size)}` },
  })),
  "header: many URLs in If": sized(2000, (size) => header("if", "<//a;b/%2F></;%2F>".repeat(size))),
  "header: many URLs in If, long prefix": sized(5000, (size) => ({
    path: `/stripped/${"%61".repeat(size)}`,
    headers: { if: "</a>".repeat(size) },
  })),
  "header: open brackets in If": sized(30_000, (size) => header("if", "<".repeat(size))),
  "query: near-keys, no key header": sized(2000, (size) => ({
    path: `/books?${"a=kw_a&".repeat(size)}`,
    sender: "stranger",
  })),
  "prefix: many readings": sized(470, (size) => ({ path: `/stripped/a${tangled(size)}` })),
  "header: If-Match": sized(10_000, (size) => ({
    ...json("/admin/policy", { rules: [] }, "PUT"),
    headers: { "if-match": "a,".repeat(size) },
  })),
  "pathFields: ordinary": sized(200_000, (size) => folders({ dir: "a".repeat(size) })),
  "pathFields: combining marks": sized(50_000, (size) => folders({ dir: marks(size) })),
  "pathFields: broken escapes": sized(100_000, (size) => folders({ dir: "%c3%28/".repeat(size) })),
  "pathFields: dots and spaces": sized(400_000, (size) => folders({ dir: `c:/${". ".repeat(size)}x` })),
  "pathFields: many values": sized(200_000, (size) => folders({ dir: many(size, () => "a") })),
  "pathFields: deep nesting": sized(400_000, (size) => ({ ...folders(0), body: "[".repeat(size) + "]".repeat(size) })),
  "JSON: unknown fields": sized(20_000, (size) =>
    json("/admin/api-keys", Object.fromEntries(many(size, (index) => [`a${index}`, 0]))),
  ),
  "JSON: bad scopes": sized(120_000, (size) => json("/admin/api-keys", { name: "xx", scopes: many(size, () => 0) })),
  "JSON: bad ranges": sized(60_000, (size) =>
    json("/admin/api-keys", { name: "xx", allowedIps: many(size, () => "1") }),
  ),
  "JSON: verify's path": sized(30_000, (size) =>
    json("/keyward/verify", { ip: "192.0.2.9", path: `/folders?${"dir=%ff&".repeat(size)}` }),
  ),
  "policy: empty rules": sized(80_000, (size) => policy(many(size, () => ({})))),
  "policy: open braces": sized(120_000, (size) => policy([{ path: "/{".repeat(size) }])),
  "policy: tangled paths": sized(240, (size) =>
    policy(many(size, () => ({ path: `/a${"/%ff".repeat(240)}/c;d/%5Ce%252Ff` }))),
  ),
  "policy: bad methods": sized(120_000, (size) => policy([{ path: "/", methods: many(size, () => 0) }])),
  "import: bad records": sized(1000, (size) => dryRun(many(size, () => ({ scopes: many(900, () => 0) })))),
  "import: ranges": sized(1000, (size) =>
    dryRun(
      many(size, (index) => ({
        hash: hashOf(index),
        scheme: "sha256",
        allowedIps: many(100, (last) => `192.0.2.${last}`),
      })),
    ),
  ),
  "form: many fields, signed out": sized(60_000, (size) => form("/keys/new", "a=1&".repeat(size), "stranger")),
  "form: long sign-in": sized(1_000_000, (size) => form("/sign-in", `unsent=${"<".repeat(size)}`, "stranger")),
  "file: many rows": sized(25_000, (size) => upload(`KeyHash\n${many(size, hashOf).join("\n")}`)),
  "file: short rows": sized(500_000, (size) => upload(`KeyHash,Name\n${"a\n".repeat(size)}`)),
  "file: wide and long": sized(3000, (size) =>
    upload(`KeyHash${many(size, (index) => `,c${index}`).join("")}\n${"a\n".repeat(size)}`),
  ),
  "file: JSON, new fields in each record": sized(3000, (size) =>
    upload(JSON.stringify(many(size, (index) => ({ KeyHash: 1, [`c${index}`]: 1 })))),
  ),
  "file: combining marks": sized(30_000, (size) => upload(`KeyHash,${marks(size)}\n${hashOf(1)},a`)),
  "file: spaces and quotes": sized(400_000, (size) =>
    upload(`KeyHash,Name\n${hashOf(1)},${" ".repeat(size)}a${'"a'.repeat(size)}`),
  ),
};
