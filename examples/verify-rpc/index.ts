// A Worker that asks a separately deployed Keyward about each request.
import type { Verifier } from "keyward";

interface Env {
  KEYWARD: Service<Verifier>;
  /** A secret: a key with the scope Keys.Verify. */
  KEYWARD_SERVER_KEY: string;
}

export default {
  async fetch(request: Request, env: Env): Promise<Response> {
    const { valid, code, ownerId } = await env.KEYWARD.verify(env.KEYWARD_SERVER_KEY, {
      key: request.headers.get("x-api-key"),
      ip: request.headers.get("cf-connecting-ip"),
      scopes: ["reports.read"],
    });
    return valid ? Response.json({ report: "All is well.", for: ownerId }) : Response.json({ code }, { status: 403 });
  },
};
