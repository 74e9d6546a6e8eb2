// Where clients put a key when they know nothing of our key headers. The gateway removes keys from the same places.
import { KEY_PATTERN } from "../base/key-format.ts";
import { TOKEN_PATTERN } from "../domain/ephemeral/token.ts";

export const OUR_SHAPES = new RegExp(`${KEY_PATTERN.source}|${TOKEN_PATTERN.source}`);
const OUR_SHAPES_AS_A_WORD = new RegExp(`\\b(?:${OUR_SHAPES.source})\\b`);

export const OTHER_KEY_HEADERS = ["x-goog-api-key", "api-key", "apikey", "x-auth-token"];
export const USUAL_KEY_PARAMETERS = ["api_key", "api-key", "apikey"];
export const SUBPROTOCOLS = "sec-websocket-protocol";
/** How OpenAI's browser clients pass a key, since a WebSocket cannot set a header. */
const SUBPROTOCOL_PREFIX = "openai-insecure-api-key.";

/** A generated or ephemeral key anywhere in a text. */
export function findOurKey(text: string): string | undefined {
  return OUR_SHAPES_AS_A_WORD.exec(text)?.[0];
}

export function basicCredentials(value: string): string | undefined {
  const encoded = /^basic[ \t]+([A-Za-z\d+/]+)={0,2}$/i.exec(value)?.[1];
  return encoded && encoded.length % 4 !== 1 ? new TextDecoder().decode(Uint8Array.fromBase64(encoded)) : undefined;
}

/** What a header's value offers as a credential: the text after its scheme, or a Basic user name and password. */
export function tokensIn(value: string): string[] {
  const basic = basicCredentials(value);
  if (basic === undefined) return [value.replace(/^(bearer|token|api-?key|key)[ \t]+/i, "")];
  const colon = basic.indexOf(":");
  return colon < 0 ? [basic] : [basic.slice(0, colon), basic.slice(colon + 1)];
}

export function subprotocolsIn(value: string): string[] {
  return value.split(",").map((entry) => entry.trim());
}

export function tokenInSubprotocol(entry: string): string | undefined {
  return entry.startsWith(SUBPROTOCOL_PREFIX) ? entry.slice(SUBPROTOCOL_PREFIX.length) : undefined;
}

/** The one token that a header most likely means as its key. */
export function likelyKeyIn(header: string, value: string): string | undefined {
  if (header === SUBPROTOCOLS) return subprotocolsIn(value).map(tokenInSubprotocol).find(Boolean);
  return tokensIn(value).findLast(Boolean);
}

export interface FoundKey {
  text: string;
  header: string;
  /** It has one of our shapes, so it cannot be meant for the upstream. */
  shaped: boolean;
}

/** A key of our shape if there is one, and otherwise the first value. Only one, so that a request is one guess. */
export function findKeyElsewhere(headers: Headers, authorization: string | null): FoundKey | undefined {
  let first: FoundKey | undefined;
  for (const header of [SUBPROTOCOLS, ...OTHER_KEY_HEADERS, "authorization"]) {
    const value = header === "authorization" ? authorization : headers.get(header);
    if (!value) continue;
    const ours = findOurKey(basicCredentials(value) ?? value);
    if (ours) return { text: ours, header, shaped: true };
    const text = likelyKeyIn(header, value);
    if (text) first ??= { text, header, shaped: false };
  }
  return first;
}
