// The ceiling: a Hono reply of the same size as whoami's, with no check at all.
import { Hono } from "hono";

const reply = { keyId: "000000000000", role: "Consumer", scopes: [], ownerId: "owner", organizationId: null };

export default new Hono().get("/keyward/whoami", (c) => c.json(reply));
