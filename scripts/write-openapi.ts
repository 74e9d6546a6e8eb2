// `npm run openapi`: rewrites docs/openapi.json from what the Worker serves.
import { randomUUID } from "node:crypto";
import { writeFileSync } from "node:fs";
import { bundle, keywardWorker, launch } from "./workerd.ts";

const settings = { ENVIRONMENT: "development", ENCRYPTION_SALT: randomUUID(), MASTER_KEY: randomUUID() };
const miniflare = await launch([keywardWorker("keyward", bundle(), settings)]);
try {
  const response = await miniflare.dispatchFetch("http://localhost/openapi.json");
  if (!response.ok) throw new Error(await response.text());
  writeFileSync("docs/openapi.json", `${JSON.stringify(await response.json(), null, 2)}\n`);
} finally {
  await miniflare.dispose();
}
