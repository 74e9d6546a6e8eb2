// The website's side of a paid API. docs/sell-your-api.md walks through it.
// It has no sign-in, and believes ?customer=. Yours takes the customer from its own session.
import { createServer, type IncomingMessage } from "node:http";
import { text } from "node:stream/consumers";
import { createClient, KeywardError, type Organization } from "keyward/client";
import { Webhook, WebhookVerificationError } from "standardwebhooks";

const { KEYWARD_URL = "", BACKEND_KEY = "", WEBHOOK_SECRET = "", BACKEND_PORT = "3001" } = process.env;
const keyward = createClient({ url: KEYWARD_URL, apiKey: BACKEND_KEY });
const webhook = new Webhook(WEBHOOK_SECRET);

const FREE_UNITS = 100;
const CENTS_PER_UNIT = 2;

type Reply = [status: number, body: object, headers?: Record<string, string>];

/** `externalId` is unique, so a second sign-up by one customer is a 409. */
async function signUp(customer: string): Promise<Reply> {
  const { id } = await keyward.organizations.create({ name: customer, externalId: customer, planId: "free" });
  const { key } = await keyward.keys.create({ name: "First key", organizationId: id });
  return [201, { key }];
}

async function upgrade({ id }: Organization): Promise<Reply> {
  const { planId } = await keyward.organizations.update(id, { planId: "pro" });
  return [200, { planId }];
}

async function openPortal({ id }: Organization): Promise<Reply> {
  const { url } = await keyward.organizations.portalLink(id);
  return [303, { url }, { location: url }];
}

async function invoice({ id }: Organization, from?: string, to?: string): Promise<Reply> {
  const [usage] = await keyward.usage({ organizationId: id, from, to }).all();
  const units = usage?.units ?? 0;
  const free = Math.min(units, FREE_UNITS);
  const lines = [
    { item: "Free units", units: free, cents: 0 },
    { item: "Further units", units: units - free, cents: (units - free) * CENTS_PER_UNIT },
  ];
  return [200, { lines }];
}

/** An event can come twice. Yours keeps these ids in its database. */
const handledEvents = new Set<unknown>();

async function receiveEvent(request: IncomingMessage): Promise<Reply> {
  // The signature covers the body exactly as it was sent.
  const event = webhook.verify(await text(request), request.headers as Record<string, string>);
  const { type, data } = event as { type: string; data: { organizationId?: string; used: number; limit: number } };
  const eventId = request.headers["webhook-id"];
  if (type === "quota.low" && data.organizationId && !handledEvents.has(eventId)) {
    const { externalId } = await keyward.organizations.get(data.organizationId);
    console.log(`Email to ${JSON.stringify(externalId)}: you have used ${data.used} of your ${data.limit} units.`);
    handledEvents.add(eventId);
  }
  return [200, {}];
}

async function answer(request: IncomingMessage): Promise<Reply> {
  const { pathname, searchParams } = new URL(request.url ?? "/", "http://localhost");
  const route = `${request.method} ${pathname}`;
  const { customer, from, to } = Object.fromEntries(searchParams);
  if (route === "POST /events") return receiveEvent(request);
  if (!customer) return [400, { error: "Add ?customer=NAME." }];
  if (route === "POST /sign-up") return signUp(customer);

  const [organization] = await keyward.organizations.list({ externalId: customer }).all();
  if (!organization) return [404, { error: "Sign up first." }];
  if (route === "POST /upgrade") return upgrade(organization);
  if (route === "GET /portal") return openPortal(organization);
  if (route === "GET /invoice") return invoice(organization, from, to);
  return [404, { error: "Try /sign-up, /upgrade, /portal or /invoice." }];
}

function failure(error: unknown): Reply {
  if (error instanceof WebhookVerificationError) return [401, { error: error.message }];
  if (error instanceof KeywardError) return [error.status ?? 502, { error: error.message }];
  console.error(error);
  return [500, { error: "Something went wrong." }];
}

createServer(async (request, response) => {
  const [status, body, headers] = await answer(request).catch(failure);
  response.writeHead(status, { "content-type": "application/json", ...headers }).end(`${JSON.stringify(body)}\n`);
}).listen(Number(BACKEND_PORT), "127.0.0.1");
