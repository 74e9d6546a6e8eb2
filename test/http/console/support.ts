import { expect } from "vitest";
import { customerOn, MONTHLY, PER_MINUTE } from "../../support/customers.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { ORIGIN, startKeyward } from "../../support/worker/keyward.ts";

export const BASE = "/keyward/console";
export const IP = "198.51.100.9";

export const start = (settings = {}) => startKeyward({ CONSOLE_SHARED_ORIGIN: "true", ...settings });

export function visitor(keyward, cookie = "") {
  const get = (path, headers = {}) => keyward.call(BASE + path, { ip: IP, headers: { cookie, ...headers } });
  const post = (path, fields = {}, headers = {}) =>
    keyward.call(BASE + path, {
      method: "POST",
      ip: IP,
      body: fields instanceof FormData ? fields : new URLSearchParams(fields),
      headers: { cookie, origin: ORIGIN, ...headers },
    });
  return { get, post, cookie };
}

export const signIn = (keyward, secret, fields = {}) => visitor(keyward).post("/sign-in", { secret, ...fields });

export async function signedIn(keyward, secret = MASTER_KEY, zone = "UTC") {
  const reply = await signIn(keyward, secret);
  expect(reply.status).toBe(303);
  return visitor(keyward, `${reply.headers.get("set-cookie").split(";")[0]}; keyward_zone=${zone}`);
}

export const adminKey = async (keyward, scopes) => (await keyward.createKey({ role: "Administrator", scopes })).key;

/** A page's content with its tags taken out. */
export const textOf = ({ text }) =>
  text
    .slice(text.indexOf("<main"))
    .replace(/<[^>]+>/g, " ")
    .replace(/\s+/g, " ");

/** The console path that a link leads to, or undefined if the page has no such link. */
export const linkOf = ({ text }, label) =>
  new RegExp(`href="${BASE}([^"]*)"[^>]*>${label}<`).exec(text)?.[1].replaceAll("&amp;", "&");

/** The class and the text of the first badge after `name`, such as "good active". */
export const badgeAfter = ({ text }, name) =>
  /class="badge (\w+)">([^<]+)/
    .exec(text.slice(text.indexOf(`>${name}<`)))
    .slice(1)
    .join(" ");

/** Opens a form, and sends it with some fields replaced. Unnamed ones keep the values that it was shown with. */
export async function edit(tab, path, fields) {
  const shown = /name="shown" value="([^"]*)"/.exec((await tab.get(path)).text)[1].replaceAll("&amp;", "&");
  const values = Object.entries({ ...Object.fromEntries(new URLSearchParams(shown)), shown, ...fields });
  return tab.post(
    path,
    values.filter(([, value]) => value !== undefined),
  );
}

export const PRO = { name: "Pro", rateLimit: PER_MINUTE(6000), quota: MONTHLY(100) };

/** An organization on the plan `pro`, and one key that is named after it. */
export async function addCustomer(keyward, name, keyFields = {}) {
  const customer = await customerOn(keyward, PRO, { name: `${name} key`, ...keyFields });
  await customer.edit({ name });
  return { ...customer, key: { id: customer.keyId, key: customer.key } };
}

export async function spend(keyward, { key }, cost) {
  expect(await keyward.succeed("post", "/keyward/verify", { key, cost })).toMatchObject({ valid: true });
}
