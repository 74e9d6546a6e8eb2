// Your own routes and Keyward's admin API in one Worker.
import { Hono } from "hono";
import keywardWorker, { type Env } from "keyward";
import { type KeywardEnv, keyward, requireRole, requireScopes } from "keyward/hono";

export { EventFeed, Limiter, Replica } from "keyward";

const app = new Hono<KeywardEnv & { Bindings: Env }>();

app.use("/orders/*", keyward());
app.get("/orders", (c) => c.json({ orders: [], owner: c.get("principal").ownerId }));
app.post("/orders", requireRole("Curator"), (c) => c.json({ createdBy: c.get("principal").keyId }, 201));
app.delete("/orders/:id", requireScopes("orders.write"), (c) => c.body(null, 204));

// Everything else, such as /admin/api-keys and the console, is Keyward's.
app.notFound((c) => keywardWorker.fetch(c.req.raw, c.env, c.executionCtx));

export default { fetch: app.fetch, scheduled: keywardWorker.scheduled };
