// `npm run openapi`: rewrites docs/openapi.json from what the Worker serves, and the client's types from that.
import { randomUUID } from "node:crypto";
import { writeFileSync } from "node:fs";
import { CLIENT_TYPES_FILE, clientTypes, type OpenApiDocument } from "./client-types.ts";
import { bundle, keywardWorker, launch } from "./workerd.ts";

const settings = { ENVIRONMENT: "development", ENCRYPTION_SALT: randomUUID(), MASTER_KEY: randomUUID() };
const miniflare = await launch([keywardWorker("keyward", bundle(), settings)]);
try {
  const response = await miniflare.dispatchFetch("http://localhost/openapi.json");
  if (!response.ok) throw new Error(await response.text());
  const description = (await response.json()) as OpenApiDocument;
  writeFileSync("docs/openapi.json", `${JSON.stringify(description, null, 2)}\n`);
  writeFileSync(CLIENT_TYPES_FILE, clientTypes(description));
} finally {
  await miniflare.dispose();
}
