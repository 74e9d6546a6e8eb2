// The rival: @better-auth/api-key on D1 with its limiter on, built once for the isolate, behind the same route.
import { apiKey } from "@better-auth/api-key";
import { betterAuth } from "better-auth";
import { getMigrations } from "better-auth/db/migration";
import { Hono } from "hono";

function createAuth(database: D1Database) {
  return betterAuth({
    database,
    baseURL: "http://127.0.0.1",
    secret: crypto.randomUUID(),
    telemetry: { enabled: false },
    plugins: [apiKey({ rateLimit: { enabled: true, timeWindow: 60_000, maxRequests: 1_000_000_000 } })],
  });
}

let built: ReturnType<typeof createAuth> | undefined;

function authFor({ DB }: { DB: D1Database }): ReturnType<typeof createAuth> {
  built ??= createAuth(DB);
  return built;
}

const app = new Hono<{ Bindings: { DB: D1Database } }>();

app.post("/setup", async (c) => {
  const auth = authFor(c.env);
  await (await getMigrations(auth.options)).runMigrations();
  const { adapter } = await auth.$context;
  const user = await adapter.create<{ id: string; name: string; email: string }>({
    model: "user",
    data: { name: "Bench", email: "bench@example.com" },
  });
  const keys: string[] = [];
  while (keys.length < Number(c.req.query("keys"))) {
    keys.push((await auth.api.createApiKey({ body: { userId: user.id } })).key);
  }
  return c.json(keys);
});

app.get("/keyward/whoami", async (c) => {
  const { valid, key } = await authFor(c.env).api.verifyApiKey({ body: { key: c.req.header("x-api-key") ?? "" } });
  return c.json({ keyId: key?.id, ownerId: key?.referenceId }, valid ? 200 : 401);
});

export default app;
