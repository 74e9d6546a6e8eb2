// Finds the record that a command's argument means. An id always wins, since a customer can name a key anything.
import type { Command } from "commander";
import { type KeywardClient, KeywardError, type Plan } from "../client/index.ts";
import { clientFor } from "./connection.ts";
import { InputError } from "./failure.ts";

interface Named {
  id: string;
  name: string;
  externalId?: string | null;
}

const ID = /^[0-9A-Za-z]{12}$/;
const MOST_LISTED = 10;
/** A longer word may be a secret, pasted in an id's place. It must stay out of URLs and messages. */
const MAY_BE_SECRET = /^\S{17,}$/;
const SAFE_LENGTH = 8;

const folded = (name: string): string => name.normalize().toLowerCase();

function pick<Item extends Named>(noun: string, text: string, items: Item[]): Item | undefined {
  const byId = items.find(({ id }) => id === text);
  if (byId) return byId;
  const matches = items.filter(({ name, externalId }) => externalId === text || folded(name) === folded(text));
  if (matches.length < 2) return matches[0];
  const ids = matches.slice(0, MOST_LISTED).map(({ id }) => id);
  const more = matches.length > MOST_LISTED ? ", …" : "";
  throw new InputError(`${matches.length} ${noun}s go by "${text}". Give one of their ids: ${ids.join(", ")}${more}`);
}

function notFound(noun: string, text: string): never {
  throw new KeywardError("not_found", `No ${noun} has the name or id "${text}".`, { status: 404 });
}

/** An id is passed on even if it is not listed: the caller may lack the scope to list, or the record may be deleted. */
async function idAmong(noun: string, text: string, listing: Promise<Named[]>): Promise<string | undefined> {
  const items = await listing.catch((error: unknown) => {
    if (ID.test(text) && error instanceof KeywardError && error.code === "forbidden") return [];
    throw error;
  });
  return pick(noun, text, items)?.id ?? ID.exec(text)?.[0];
}

/** Takes a name, an id or an externalId. */
export async function organizationIdOf({ organizations }: KeywardClient, given: string): Promise<string> {
  const text = given.trim();
  return (
    (await idAmong("organization", text, organizations.list({ search: text }).all())) ?? notFound("organization", text)
  );
}

/** Takes a name, an id or a prefix. A revoked key gives up its name to one that is not. */
export async function keyIdOf({ keys }: KeywardClient, given: string): Promise<string> {
  const text = given.trim().replace(/^kw_(?=\w{12}$)/, "");
  const mayBeSecret = MAY_BE_SECRET.test(text);
  const listing = keys.list({ search: mayBeSecret ? text.slice(0, SAFE_LENGTH) : text }).all();
  const candidates = listing.then((found) => {
    const isInUse = found.some(({ name, status }) => status !== "revoked" && folded(name) === folded(text));
    return found.filter(({ id, status }) => id === text || !isInUse || status !== "revoked");
  });
  const id = await idAmong("key", text, candidates);
  if (id !== undefined || !mayBeSecret) return id ?? notFound("key", text);
  throw new InputError(
    "That is not a key's name or id; `keyward keys list` shows them. To revoke a key by its value, use --value.",
  );
}

export async function findPlan({ plans }: KeywardClient, given: string): Promise<Plan> {
  const text = given.trim();
  return pick("plan", text, await plans.list().all()) ?? notFound("plan", text);
}

/** A caller that may not list plans can still name one by its id. */
export async function planIdOf(client: KeywardClient, given: string): Promise<string> {
  try {
    return (await findPlan(client, given)).id;
  } catch (error) {
    if (error instanceof KeywardError && error.code === "forbidden") return given;
    throw error;
  }
}

/** Takes a URL or an id. A URL can hold a token, so no message repeats it. */
export async function webhookIdOf({ webhooks }: KeywardClient, given: string): Promise<string> {
  const text = given.trim();
  if (!URL.canParse(text)) return text;
  const ids = (await webhooks.list().all()).flatMap(({ id, url }) =>
    new URL(url).href === new URL(text).href ? id : [],
  );
  if (ids.length > 1)
    throw new InputError(`${ids.length} webhooks have this URL. Give one of their ids: ${ids.join(", ")}`);
  if (ids[0] === undefined) throw new KeywardError("not_found", "No webhook has this URL.", { status: 404 });
  return ids[0];
}

type Action<Options> = (client: KeywardClient, id: string, options: Options, command: Command) => Promise<void>;

/** Wraps the action of a command whose argument is a name or an id. */
export function resolving(idOf: (client: KeywardClient, given: string) => Promise<string>, timeoutMs?: number) {
  return <Options>(act: Action<Options>) =>
    async (given: string, options: Options, command: Command): Promise<void> => {
      const client = clientFor(command, timeoutMs);
      await act(client, await idOf(client, given), options, command);
    };
}
