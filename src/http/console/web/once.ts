// A reload sends a form again. Each form that issues a secret carries a token, and the browser keeps the spent ones.
import { ID_LENGTH, randomId } from "../../../base/crypto.ts";
import { readCookie, withCookie } from "../../ui/cookies.ts";
import type { Form } from "../../ui/form.ts";
import type { PageContext } from "../../ui/page-context.ts";
import { done } from "./notices.ts";
import { CONSOLE_PATH } from "./paths.ts";

const SPENT_COOKIE = "keyward_spent_forms";
const REMEMBERED = 50;

/** Among a form's first values, this makes `onlyOnce` apply to it. */
export function onceToken(): { once: string } {
  return { once: randomId() };
}

/** A form that is sent again leads to the console path `list`. */
export async function onlyOnce(
  { context }: PageContext,
  form: Form,
  issue: () => Promise<Response>,
  list = "/keys",
): Promise<Response> {
  const token = form.shown.text("once").slice(0, ID_LENGTH);
  const spent = readCookie(context, SPENT_COOKIE)?.split(".") ?? [];
  if (token && spent.includes(token)) return done(list, "already-issued");
  const value = [token, ...spent].slice(0, REMEMBERED).join(".");
  return withCookie(await issue(), context, { name: SPENT_COOKIE, path: CONSOLE_PATH, value });
}
