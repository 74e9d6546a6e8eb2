// Keyward's own code, loaded into Node with its clock and its randomness in the simulation's hands.
import { createHash } from "node:crypto";
import { buildSync } from "esbuild";

Uint8Array.fromHex ??= (text) => Uint8Array.from(Buffer.from(text, "hex"));
const encodings = { toHex: "hex", toBase64: "base64" };
for (const [method, encoding] of Object.entries(encodings)) {
  // Node 24 lacks these.
  Uint8Array.prototype[method] ??= function encode() {
    return Buffer.from(this).toString(encoding);
  };
}

export function buildProgram() {
  const options = {
    bundle: true,
    write: false,
    format: "cjs",
    conditions: ["workerd"],
    external: ["cloudflare:workers"],
  };
  return buildSync({ ...options, entryPoints: ["src/index.ts"] }).outputFiles[0].text;
}

class Entrypoint {
  constructor(ctx, env) {
    Object.assign(this, { ctx, env });
  }
}

/** Gives the Worker's exports. */
export function loadProgram(source, clock, random) {
  const globals = {
    module: {},
    require: () => ({ DurableObject: Entrypoint, WorkerEntrypoint: Entrypoint }),
    Date: Object.assign(class extends Date {}, { now: () => clock.now }),
    setTimeout: (run, ms) => clock.after(ms, run),
    clearTimeout: clock.cancel,
    console: { error() {}, warn() {} },
    crypto: {
      randomUUID: () => "request",
      getRandomValues: (array) => array.map(() => random() * 2 ** 32),
      // The real one finishes on another thread, at a time that no seed controls.
      subtle: { digest: async (_, bytes) => createHash("sha256").update(bytes).digest() },
    },
  };
  new Function(...Object.keys(globals), source)(...Object.values(globals));
  return globals.module.exports;
}
