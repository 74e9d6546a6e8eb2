import * as fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { BoundedMap } from "../../src/base/bounded-map.ts";
import { clientAt } from "../../src/base/client.ts";
import { RefusalError } from "../../src/base/errors.ts";
import { inRanges, parseAddress, parseRange } from "../../src/base/ip.ts";
import { readSettings, SETTING_NAMES } from "../../src/base/settings.ts";
import { generateKey, parseKey } from "../../src/domain/keys/format.ts";
import { Records } from "../../src/domain/limits/records.ts";
import { take } from "../../src/domain/limits/window.ts";
import { WindowStore } from "../../src/domain/limits/window-store.ts";
import { RangeIndex } from "../../src/domain/network/range-index.ts";
import { policyDocument } from "../../src/domain/policy/document.ts";
import { evaluatePolicy } from "../../src/domain/policy/evaluate.ts";
import { filePathProblem } from "../../src/domain/policy/file-paths.ts";
import { checkJsonPaths } from "../../src/domain/policy/path-fields.ts";
import { decodeEscapes, readingsOf } from "../../src/domain/policy/readings.ts";
import { slicePage } from "../../src/storage/db/paging.ts";
import { SECRETS } from "../secrets.ts";
import { bindings, runInDurableObject } from "./support/runtime.ts";

const check = (...parts) => fc.assert(fc.property(...parts), { seed: 20_261_220, numRuns: 400 });
const textOf = (...pieces) => fc.array(fc.constantFrom(...pieces), { maxLength: 10 }).map((parts) => parts.join(""));
const anyText = fc.string({ unit: "binary" });

/** The most units that any half-open window holds. */
function fullestWindow(uses, windowMs) {
  let [fullest, held, oldest] = [0, 0, 0];
  for (const use of uses.sort((a, b) => a.at - b.at)) {
    held += use.count;
    while (uses[oldest].at + windowMs <= use.at) held -= uses[oldest++].count;
    fullest = Math.max(fullest, held);
  }
  return fullest;
}

describe("the sliding window", () => {
  const arrival = fc.record({
    gap: fc.oneof(fc.nat(3), fc.nat(400)),
    cost: fc.oneof({ arbitrary: fc.constant(1), weight: 3 }, fc.integer({ min: 1, max: 400 })),
    lease: fc.option(fc.record({ wanted: fc.nat(500), ms: fc.integer({ min: 1, max: 1500 }) }), { nil: undefined }),
    usedShare: fc.constantFrom(0, 0.5, 1),
    usedAtShare: fc.constantFrom(0, 0.5, 1),
    holderCrashes: fc.boolean(),
    restart: fc.noBias(fc.nat(9)).map((draw) => draw === 0),
  });
  const arrivals = fc.array(arrival, { minLength: 50, maxLength: 200 });

  /** Plays the arrivals against an object's real storage, and gives the uses that were admitted. */
  function play(storage, window, steps, seen) {
    const uses = [];
    let [windows, returns] = [new WindowStore(new Records(storage)), []];
    for (const { gap, cost, lease, usedShare, usedAtShare, holderCrashes, restart } of steps) {
      vi.advanceTimersByTime(gap);
      const now = Date.now();
      if (restart) {
        seen.restartsOnAReserve += vi.getTimerCount();
        // Clearing the timers also rewinds the clock.
        vi.clearAllTimers().setSystemTime(now);
        windows = new WindowStore(new Records(storage));
      }
      for (const { permits } of returns.filter(({ at }) => at <= now)) windows.giveBack(window.name, permits);
      returns = returns.filter(({ at }) => at > now);
      const { admitted, permits } = windows.take(window, cost, now, lease);
      if (admitted) uses.push({ at: now, count: cost });
      if (!permits) continue;
      seen.leases++;
      const used = Math.floor(permits.count * usedShare);
      uses.push({ at: now + (lease.ms - 1) * usedAtShare, count: used });
      if (!holderCrashes) returns.push({ at: now + lease.ms, permits: { ...permits, count: permits.count - used } });
    }
    // Fills the window to the last unit, so that any use the store has forgotten shows.
    for (let cost = 4096; cost >= 1; cost /= 2) {
      if (windows.take(window, cost, Date.now()).admitted) uses.push({ at: Date.now(), count: cost });
    }
    vi.clearAllTimers();
    return uses;
  }

  it("never holds more than its limit, over random arrivals, leases, give-backs and restarts", async () => {
    const seen = { leases: 0, restartsOnAReserve: 0 };
    let run = 0;
    await runInDurableObject(bindings.KEYWARD_LIMITER.getByName("properties"), async (_, { storage }) => {
      vi.useFakeTimers({ toFake: ["Date", "setTimeout", "clearTimeout"], now: 1_000_003 });
      await check(
        fc.constantFrom(3, 500, 1000, 1001, 4000),
        fc.constantFrom(1000, 2500),
        arrivals,
        (limit, windowMs, steps) => {
          const uses = play(storage.kv, { name: `run ${run++}`, limit, windowMs }, steps, seen);
          expect(fullestWindow(uses, windowMs)).toBeLessThanOrEqual(limit);
        },
      ).finally(() => vi.useRealTimers());
    });
    expect(Math.min(seen.leases, seen.restartsOnAReserve)).toBeGreaterThan(500);
  });

  it("is exact up to 1,000: it refuses only a full window, and names the true wait", async () => {
    await check(fc.integer({ min: 1, max: 20 }), fc.array(fc.nat(300), { minLength: 40 }), (limit, gaps) => {
      const rule = { limit, windowMs: 1000 };
      const admitted = [];
      let [stored, now] = [undefined, 0];
      for (const gap of gaps) {
        now += gap;
        const taking = take(stored, rule, 1, now, { wanted: 100, ms: 1000 });
        expect(taking.admitted).toBe(admitted.filter((at) => at + 1000 > now).length < limit);
        if (taking.admitted) {
          admitted.push(now);
          stored = taking.log;
        } else {
          expect([-1, 0].map((offset) => take(stored, rule, 1, now + taking.resetInMs + offset).admitted)).toEqual([
            false,
            true,
          ]);
        }
      }
    });
  });

  it("stays about a thousand entries long under any limit", () => {
    let stored = null;
    for (let now = 0; now < 20_000; now += 3) stored = take(stored, { limit: 1e9, windowMs: 10_000 }, 1, now).log;
    expect(stored.times.length).toBeLessThanOrEqual(1002);
  });
});

describe("keys", () => {
  const id = fc.stringMatching(/^[0-9A-Za-z]{12}$/);

  it("read back, and show any one changed character", async () => {
    await check(id, fc.nat(64), fc.constantFrom(..."09azAZ"), (keyId, place, character) => {
      const key = generateKey(keyId);
      expect(parseKey(key)).toEqual({ id: keyId, intact: true });
      const changed = key.slice(0, place) + character + key.slice(place + 1);
      expect(parseKey(changed)?.intact === true).toBe(changed === key);
    });
  });

  it("are not found in other text", async () => {
    await check(id, fc.string({ unit: "binary", minLength: 1 }), (keyId, extra) => {
      expect([extra, generateKey(keyId) + extra, extra + generateKey(keyId)].map(parseKey)).toEqual([
        undefined,
        undefined,
        undefined,
      ]);
    });
  });
});

describe("addresses and ranges", () => {
  const dotted = (value) => [24, 16, 8, 0].map((shift) => (value >>> shift) & 255).join(".");
  const nearby = fc.nat(2000).map((offset) => 0xc0000000 + offset * 7);
  const block = fc.tuple(nearby, fc.integer({ min: 17, max: 32 }));
  const covers = ([base, prefix], value) => base >>> (32 - prefix) === value >>> (32 - prefix);

  it("agree with bit arithmetic, in a list and in the index", async () => {
    await check(fc.array(block, { maxLength: 12 }), nearby, (blocks, value) => {
      const ranges = blocks.map(([base, prefix]) => parseRange(`${dotted(base)}/${prefix}`));
      const address = parseAddress(dotted(value));
      const expected = blocks.some((given) => covers(given, value));
      expect([inRanges(ranges, address), new RangeIndex(ranges).find(address.ordinal) !== undefined]).toEqual([
        expected,
        expected,
      ]);
    });
  });

  it("give one client for every spelling", async () => {
    await check(fc.ipV4(), fc.array(fc.nat(0xffff), { minLength: 7, maxLength: 7 }), (v4, rest) => {
      for (const spelling of [`::ffff:${v4}`, ` ${v4}:5001`, `[::FFFF:${v4}]:443`])
        expect(clientAt(spelling)).toEqual(clientAt(v4));
      const groups = [0x2001, ...rest].map((group) => group.toString(16));
      const padded = groups.map((group) => group.padStart(4, "0").toUpperCase()).join(":");
      for (const spelling of [padded, `[${padded}]:443`, `${padded}%eth0`])
        expect(clientAt(spelling)).toEqual(clientAt(groups.join(":")));
      expect(
        inRanges([parseRange("::/0")], parseAddress(v4)) || inRanges([parseRange("0.0.0.0/0")], parseAddress(padded)),
      ).toBe(false);
    });
  });

  it("are either refused or canonical, whatever the text", async () => {
    await check(
      fc.oneof(anyText, fc.ipV6(), fc.ipV4Extended(), textOf("1", "255", "ffff", ".", ":", "::", "/", "%", "[", "]")),
      fc.nat(140),
      (text, prefix) => {
        for (const range of [parseRange(text), parseRange(`${text}/${prefix}`)])
          if (range) expect(parseRange(range.cidr)).toEqual(range);
        const address = parseAddress(text);
        if (address) expect(parseAddress(address.text)).toEqual(address);
      },
    );
  });
});

describe("paths and policy", () => {
  const trickyPath = textOf(
    "/",
    "/",
    "admin",
    "%61dmin",
    "ADMIN",
    "docs",
    "%2F",
    "%252F",
    "%5C",
    ";x",
    ".",
    "%2e",
    "%",
    "%3F",
  ).map((rest) => `/${rest}`);
  const lenient = (text) =>
    text.replace(/%([0-7][0-9a-f])/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  const resolve = (path) => new URL(`http://server${path.replaceAll("%", "%25")}`).pathname.replace(/\/+/g, "/");
  const servers = [
    (path) => resolve(lenient(path)),
    (path) => resolve(lenient(lenient(path))),
    (path) => resolve(lenient(path.replace(/;[^/]*/g, ""))),
    (path) => URL.parse(path, "http://server")?.pathname ?? "",
  ];

  it("never take for public a path that some server routes to /admin", async () => {
    const policy = {
      rules: [
        { path: "/admin/*", role: "Administrator" },
        { path: "/*", public: true },
      ],
    };
    let guarded = 0;
    await fc.assert(
      fc.property(trickyPath, (path) => {
        if (!servers.some((server) => /^\/admin(\/|$)/i.test(server(path)))) return;
        guarded++;
        expect(evaluatePolicy({ policy }, "GET", path).rule?.public).toBeFalsy();
      }),
      { seed: 7, numRuns: 5000 },
    );
    expect(guarded).toBeGreaterThan(100);
  });

  it("decode escapes as the platform does, and only the ASCII of a run that it refuses", async () => {
    const edges = [
      0x2f, 0x7f, 0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbf, 0xc1, 0xc2, 0xdf, 0xe0, 0xe1, 0xed, 0xef, 0xf0, 0xf4, 0xf5,
    ];
    const escaped = (bytes) => [...bytes].map((byte) => `%${byte.toString(16).padStart(2, "0")}`).join("");
    const run = fc.oneof(
      fc.array(fc.constantFrom(...edges), { maxLength: 4 }),
      anyText.map((text) => new TextEncoder().encode(text)),
    );
    await check(run.map(escaped), (text) => {
      let expected = lenient(text);
      try {
        expected = decodeURIComponent(text);
      } catch {}
      expect(decodeEscapes(`a${text}b`)).toBe(`a${expected}b`);
    });
  });

  it("give any text readings or a reason", async () => {
    await check(fc.oneof(anyText, trickyPath), (text) => {
      const readings = readingsOf(`/${text}`);
      expect(readings.problem ?? readings[0]).toBeDefined();
    });
  });

  it("choose the rule that a plain scan would", async () => {
    const segments = (...choices) => fc.array(fc.constantFrom(...choices), { maxLength: 3 });
    const rule = fc.record({
      parts: segments("a", "b", ":id"),
      subtree: fc.boolean(),
      methods: fc.constantFrom(undefined, ["GET"], ["PUT"]),
    });
    await check(
      fc.array(rule, { maxLength: 12 }),
      segments("a", "b", "c"),
      fc.constantFrom("GET", "HEAD", "PUT"),
      (given, path, method) => {
        const rules = given.map(({ parts, subtree, methods }) => ({
          path: `/${[...parts, ...(subtree ? ["*"] : [])].join("/")}`,
          methods,
        }));
        const expected = given.findIndex(
          ({ parts, subtree, methods }) =>
            (methods?.includes(method.replace("HEAD", "GET")) ?? true) &&
            (subtree ? path.length >= parts.length : path.length === parts.length) &&
            parts.every((part, index) => part === ":id" || part === path[index]),
        );
        expect(
          evaluatePolicy({ policy: policyDocument.parse({ rules }) }, method, `/${path.join("/")}`).indexes?.[0] ?? -1,
        ).toBe(expected);
      },
    );
  });

  it("accept only policies that save, reload and match their own paths", async () => {
    await check(fc.oneof(textOf("/", "a", "é", "*", ":", "%2F", "%2A", ".", " ", ";"), anyText), (rest) => {
      const { data } = policyDocument.safeParse({ rules: [{ path: `/${rest}` }, { path: "/*" }] });
      if (!data) return;
      expect(policyDocument.parse(JSON.parse(JSON.stringify(data)))).toEqual(data);
      expect(evaluatePolicy({ policy: data }, "GET", data.rules[0].path.replace("*", "x")).indexes[0]).toBe(0);
    });
  });

  it("find a bad file path wherever the parsed JSON has one", async () => {
    const { tree } = fc.letrec((tie) => ({
      tree: fc.oneof(
        { maxDepth: 4 },
        fc.constantFrom("/etc", "/ok", 'a":{', "dir", "]\\", 1, null),
        fc.array(tie("tree"), { maxLength: 3 }),
        fc.dictionary(fc.constantFrom("dir", "other", "/etc", '"{'), tie("tree"), { maxKeys: 3 }),
      ),
    }));
    const isBad = (value, watched) =>
      typeof value === "object" && value !== null
        ? Object.entries(value).some(([name, child]) => isBad(child, watched || name === "dir"))
        : watched && value === "/etc";
    await check(
      tree,
      (value) =>
        void expect(checkJsonPaths(["dir"], JSON.stringify(value, null, 1)) !== undefined).toBe(isBad(value, false)),
    );
    await check(
      anyText,
      fc.constantFrom("/", "\\", "%2f"),
      (text, slash) => void expect(filePathProblem(`${text}/x${slash}..${slash}y`)).toBeDefined(),
    );
  });
});

describe("cursors", () => {
  it("walk a list whole, and any other text is a 400", async () => {
    await check(
      fc.array(fc.nat()),
      fc.integer({ min: 1, max: 5 }),
      fc.oneof(anyText, fc.base64String()),
      (items, limit, junk) => {
        const seen = [];
        for (let page = slicePage(items, { limit }); ; page = slicePage(items, { limit, cursor: page.nextCursor })) {
          seen.push(...page.items);
          if (page.nextCursor === null) break;
        }
        expect(seen).toEqual(items);
        expect(() => slicePage(items, { limit, cursor: junk })).toThrow(RefusalError);
      },
    );
  });
});

describe("settings", () => {
  const { KEYWARD_DB, KEYWARD_KV, KEYWARD_LIMITER, KEYWARD_FEED } = bindings;
  const sound = { KEYWARD_DB, KEYWARD_KV, KEYWARD_LIMITER, KEYWARD_FEED, ...SECRETS };
  const gate = ({ development, ipFilter, rateLimiting, bans }) => [
    development,
    ipFilter.enabled,
    rateLimiting,
    bans.enabled,
  ];

  it("either name the bad one without its value, or leave the gate as it was", async () => {
    await check(fc.constantFrom(...SETTING_NAMES), fc.oneof(anyText, fc.string(), fc.webUrl()), (name, text) => {
      const value = `${text}-marker`;
      let settings = null;
      try {
        settings = readSettings({ ...sound, [name]: value });
      } catch (error) {
        expect(error.refusal).toMatchObject({
          code: "misconfigured",
          detail: expect.stringContaining(name.replace(/^JWT_.*/, "JWT_")),
        });
        expect(error.refusal.detail).not.toContain("marker");
      }
      if (settings) expect(gate(settings)).toEqual(gate(readSettings(sound)));
    });
  });
});

it("a bounded map keeps the newest entries that fit", async () => {
  await check(
    fc.array(fc.tuple(fc.constantFrom(..."abcdefgh"), fc.integer({ min: 1, max: 6 })), { minLength: 1 }),
    (entries) => {
      const map = new BoundedMap(10, (weight) => weight);
      for (const [key, weight] of entries) map.set(key, weight);
      expect([..."abcdefgh"].reduce((sum, key) => sum + (map.get(key) ?? 0), 0)).toBeLessThanOrEqual(10);
      expect(map.get(entries.at(-1)[0])).toBe(entries.at(-1)[1]);
    },
  );
});
