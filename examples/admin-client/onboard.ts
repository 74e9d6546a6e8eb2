// Gives a customer an organization and a metered key, then lists the customer's keys.
//   KEYWARD_URL=… KEYWARD_API_KEY=… node onboard.ts "Acme"
import { createClient, KeywardError } from "keyward/client";

const { KEYWARD_URL = "", KEYWARD_API_KEY = "" } = process.env;
const keyward = createClient({ url: KEYWARD_URL, apiKey: KEYWARD_API_KEY });

try {
  const customer = await keyward.organizations.create({ name: process.argv[2] ?? "Acme" });
  const { key } = await keyward.keys.create({
    name: `${customer.name} production`,
    organizationId: customer.id,
    scopes: ["orders.read"],
    quota: { limit: 10_000, period: "month" },
  });
  console.log(`Send this to ${customer.name}: ${key}`);

  for await (const { prefix, status, name } of keyward.keys.list({ organizationId: customer.id })) {
    console.log(prefix, status, name);
  }
} catch (error) {
  if (!(error instanceof KeywardError)) throw error;
  console.error(`${error.code}: ${error.message}`);
  process.exitCode = 1;
}
