// Reads server-sent events, and takes out of them what Keyward asked for and the client did not.
import { JsonScanner, type JsonValue } from "./json-scanner.ts";
import type { ReplyReader } from "./reply-reader.ts";
import { isUsageChunk, MESSAGE_MEMBERS, type TokenCount } from "./token-count.ts";

/** An event is held until it ends, when a client could first use it. A longer one than this goes out as it comes. */
const LONGEST_EDITED_EVENT = 64 * 1024;

const [LF, CR, COLON, COMMA] = [0x0a, 0x0d, 0x3a, 0x2c];
const DATA = "data:";
const END_MARKER = /^ ?\[DONE\]/;
const END_MARKER_LENGTH = " [DONE]".length;

export class EventReader implements ReplyReader {
  readonly #count: TokenCount;
  readonly #scanner = new JsonScanner(MESSAGE_MEMBERS, (value) => this.#note(value));
  readonly #message = new Map<string, string>();
  #nullUsage: JsonValue | undefined;
  #opening = "";

  /** The line's first few bytes, which say whether it holds data. */
  #field = "";
  #afterCr = false;
  #eventLength = 0;
  #dataLines = 0;
  #dataStart = 0;
  #onlyComments = true;

  /** The event so far, when usage is being hidden. */
  readonly #held: Uint8Array | undefined;
  #droppedLast = false;
  #output: Uint8Array[] = [];

  constructor(count: TokenCount, hidesUsage: boolean) {
    this.#count = count;
    if (hidesUsage) this.#held = new Uint8Array(LONGEST_EDITED_EVENT);
  }

  read(chunk: Uint8Array): Uint8Array[] {
    let index = 0;
    while (index < chunk.length) {
      const byte = chunk[index];
      const endsCrLf = this.#afterCr && byte === LF;
      this.#afterCr = byte === CR;
      if (byte !== LF && byte !== CR) {
        index = this.#readLine(chunk, index);
        continue;
      }
      if (!endsCrLf || this.#eventLength > 0) this.#pass(chunk, index, index + 1);
      // The event before has gone out, or been dropped, at its CR.
      else if (this.#held && !this.#droppedLast) this.#output.push(chunk.subarray(index, index + 1));
      if (!endsCrLf) this.#endLine();
      index++;
    }
    return this.#held ? this.#output.splice(0) : [chunk];
  }

  end(): Uint8Array[] {
    const isWhole = this.#scanner.isWhole;
    this.#endEvent();
    if (isWhole) this.#count.end();
    return this.#output;
  }

  #note(value: JsonValue): void {
    if (!value.path) this.#count.add(this.#message);
    else this.#message.set(value.path, value.text);
    if (value.path === "usage" && value.text === "null") this.#nullUsage = value;
  }

  /** Reads up to the end of the line or of the chunk, and gives that index. */
  #readLine(chunk: Uint8Array, from: number): number {
    let end = from;
    while (end < chunk.length && chunk[end] !== LF && chunk[end] !== CR) end++;
    if (this.#field === "" && chunk[from] !== COLON) this.#onlyComments = false;
    let start = from;
    while (start < end && this.#field.length < DATA.length) {
      this.#field += String.fromCharCode(chunk[start++] as number);
      if (this.#field === DATA && this.#dataLines++ === 0) this.#dataStart = this.#eventLength + start - from;
    }
    if (this.#field === DATA) {
      for (let at = start; at < end && this.#opening.length < END_MARKER_LENGTH; at++) {
        this.#opening += String.fromCharCode(chunk[at] as number);
      }
      this.#scanner.write(chunk, start, end);
    }
    this.#pass(chunk, from, end);
    return end;
  }

  #pass(chunk: Uint8Array, from: number, to: number): void {
    const before = this.#eventLength;
    this.#eventLength += to - from;
    if (!this.#held) return;
    if (this.#eventLength <= LONGEST_EDITED_EVENT) this.#held.set(chunk.subarray(from, to), before);
    else {
      if (before <= LONGEST_EDITED_EVENT) this.#output.push(this.#held.slice(0, before));
      this.#output.push(chunk.subarray(from, to));
    }
  }

  #endLine(): void {
    // A comment keeps an idle connection open, so it cannot wait for an event.
    if (this.#field === "" || this.#onlyComments) this.#endEvent();
    this.#field = "";
  }

  #endEvent(): void {
    if (END_MARKER.test(this.#opening)) this.#count.end();
    this.#droppedLast = false;
    if (this.#held && this.#eventLength <= LONGEST_EDITED_EVENT) this.#release(this.#held.slice(0, this.#eventLength));
    this.#scanner.reset();
    this.#message.clear();
    this.#nullUsage = undefined;
    this.#opening = "";
    this.#eventLength = this.#dataLines = 0;
    this.#onlyComments = true;
  }

  #release(event: Uint8Array): void {
    this.#droppedLast = isUsageChunk(this.#message);
    if (this.#droppedLast) return;
    if (!this.#nullUsage || this.#dataLines > 1 || !this.#scanner.isWhole) {
      this.#output.push(event);
      return;
    }
    // OpenAI adds `"usage":null` to every other chunk. One comma goes with it: the one before, or else the one after.
    const from = this.#dataStart + this.#nullUsage.from;
    let to = this.#dataStart + this.#nullUsage.end;
    if (!event.subarray(from, to).includes(COMMA)) to = event.indexOf(COMMA, to) + 1 || to;
    event.copyWithin(from, to);
    this.#output.push(event.subarray(0, event.length - (to - from)));
  }
}
