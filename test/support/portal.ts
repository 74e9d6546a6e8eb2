// A customer's browser, without the browser: it follows a link, keeps the cookie and sends the portal's forms.
import { expect } from "vitest";

export const PORTAL = "/keyward/portal";
export const BROWSER_IP = "198.51.100.77";
export const KEY_SCOPES = ["Create", "Edit", "Revoke", "View"].map((verb) => `Admin.ApiKeys.${verb}`);

/** The path and query of a minted link. */
export const targetOf = (url) => url.slice(url.indexOf(PORTAL));

/** The secret on a page that shows one. */
export const secretIn = ({ text }) => /\bkw_\w{12}_\w+/.exec(text)?.[0];

/** A key's id is the middle of its secret. */
export const idOf = (secret) => secret.split("_")[1];

export function browserWith(keyward, cookie = "", ip = BROWSER_IP) {
  const get = (path = "", headers = {}) => keyward.call(PORTAL + path, { ip, headers: { cookie, ...headers } });
  const post = (path, fields = {}, headers = {}) =>
    keyward.call(PORTAL + path, {
      method: "POST",
      ip,
      body: new URLSearchParams(fields),
      headers: { cookie, "sec-fetch-site": "same-origin", ...headers },
    });
  /** Opens a form, which must be offered. Gives a function that sends it. */
  async function fill(path, fields = {}) {
    const page = await get(path);
    expect(page.status, page.text).toBe(200);
    const shown = /name="shown" value="([^"]*)"/.exec(page.text)[1].replaceAll("&amp;", "&");
    return () => post(path, { shown, ...fields });
  }
  return { cookie, get, post, fill, submit: async (path, fields) => (await fill(path, fields))() };
}

export function pressContinue(keyward, url, ip = BROWSER_IP) {
  return browserWith(keyward, "", ip).post(targetOf(url).slice(PORTAL.length));
}

export async function follow(keyward, url) {
  const reply = await pressContinue(keyward, url);
  expect(reply.status, reply.text).toBe(303);
  return browserWith(keyward, reply.headers.get("set-cookie").split(";")[0]);
}

/** Mints a link, with the bootstrap key unless `minter` is given. */
export async function mint(keyward, terms, minter) {
  const reply = await (minter ? keyward.as(minter) : keyward.admin).post(`${PORTAL}/sessions`, terms);
  expect(reply.status, reply.text).toBe(201);
  return reply.body.url;
}

export const openPortal = async (keyward, terms, minter) => follow(keyward, await mint(keyward, terms, minter));
