import { JsonScanner } from "./json-scanner.ts";
import { MESSAGE_MEMBERS, type TokenCount } from "./token-count.ts";

/** Feeds a reply's messages to a count. Each method gives the bytes that the client should now get. */
export interface ReplyReader {
  read(chunk: Uint8Array): Uint8Array[];
  end(): Uint8Array[];
}

/** For one JSON value, a streamed list of them, or one on each line. */
export function jsonReader(count: TokenCount): ReplyReader {
  const message = new Map<string, string>();
  const scanner = new JsonScanner(MESSAGE_MEMBERS, ({ path, text }) => {
    if (path) message.set(path, text);
    else {
      count.add(message);
      message.clear();
    }
  });
  return {
    read(chunk) {
      scanner.write(chunk);
      return [chunk];
    },
    end() {
      if (scanner.isWhole) count.end();
      return [];
    },
  };
}
