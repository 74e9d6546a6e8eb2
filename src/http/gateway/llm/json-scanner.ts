// Picks a few members out of JSON of any size, as its bytes arrive. It keeps no more than one short token.

/** The members to report, by name, each with those wanted inside it. */
export type Wanted = ReadonlyMap<string, Wanted>;

/** For example, `wanted("type", "usage.total_tokens")`. */
export function wanted(...paths: string[]): Wanted {
  type Branch = Map<string, Branch>;
  const root: Branch = new Map();
  for (const path of paths) {
    let branch = root;
    for (const name of path.split(".")) {
      if (!branch.has(name)) branch.set(name, new Map());
      branch = branch.get(name) as Branch;
    }
  }
  return root;
}

/** Positions count the bytes written since the last `reset`. */
export interface JsonValue {
  /** Dotted, and empty for the outermost object. */
  path: string;
  /** False if `fold` had to change its name to match. */
  isExact: boolean;
  /** A scalar's JSON, if it is short; `{` or `[` for a container, and `{}` or `[]` for an empty one. */
  text: string;
  /** Where the member before it ended, or else just past the brace. */
  from: number;
  start: number;
  end: number;
}

interface Frame {
  members: Wanted;
  value: JsonValue;
  lastEnd: number;
  isEmpty: boolean;
}

/** Enough for the longest wanted name with every letter escaped. */
const LONGEST_TOKEN = 256;

const [QUOTE, BACKSLASH, COMMA, COLON, OPEN_BRACE, OPEN_BRACKET, CLOSE_BRACE, CLOSE_BRACKET] = [
  0x22, 0x5c, 0x2c, 0x3a, 0x7b, 0x5b, 0x7d, 0x5d,
];

const [FOREIGN, SPACE, WORD, PUNCTUATION] = [0, 1, 2, 3];
/** What each byte is, outside a string. Words include the `NaN` and `-Infinity` that Python writes. */
const KINDS = Uint8Array.from({ length: 256 }, (_, byte) => {
  const character = String.fromCharCode(byte);
  if (/[ \t\r\n]/.test(character)) return SPACE;
  return /[\w.+-]/.test(character) ? WORD : /[",:{}[\]]/.test(character) ? PUNCTUATION : FOREIGN;
});

const decoder = new TextDecoder();

/**
 * Reads an object, a list of objects, or several in a row, and reports each wanted member and each outermost object
 * as it ends. Inside a value that is not wanted it follows only strings and brackets.
 */
export class JsonScanner {
  /** It met something that is not JSON, and has read nothing since. */
  isBroken = false;

  readonly #wanted: Wanted;
  readonly #report: (value: JsonValue) => void;
  readonly #fold: ((name: string) => string) | undefined;
  readonly #token = new Uint8Array(LONGEST_TOKEN);
  #tokenLength = 0;
  #tokenStart = 0;
  #inside: "string" | "word" | undefined;
  #isEscaped = false;
  #expects: "name" | "colon" | "value" | "comma" = "value";
  #frames: Frame[] = [];
  #name = "";
  #skippedDepth = 0;
  #skippedText = "";
  #inList = false;
  #position = 0;

  constructor(members: Wanted, report: (value: JsonValue) => void, fold?: (name: string) => string) {
    this.#wanted = members;
    this.#report = report;
    this.#fold = fold;
  }

  /** Everything that was opened has been closed. */
  get isWhole(): boolean {
    return !this.isBroken && !this.#inList && this.#frames.length === 0;
  }

  reset(): void {
    this.isBroken = this.#isEscaped = this.#inList = false;
    this.#skippedDepth = this.#position = this.#frames.length = 0;
    this.#inside = undefined;
  }

  write(bytes: Uint8Array, from = 0, to: number = bytes.length): void {
    const offset = this.#position - from;
    this.#position += to - from;
    let index = from;
    while (index < to && !this.isBroken) {
      if (this.#inside === "string") {
        index = this.#readString(bytes, index, to);
        if (!this.#inside && this.#skippedDepth === 0) this.#endToken(offset + index);
        continue;
      }
      const byte = bytes[index] as number;
      const kind = KINDS[byte];
      if (this.#inside === "word") {
        if (kind === WORD) this.#keep(byte);
        else this.#endToken(offset + index);
      }
      if (kind === FOREIGN) this.isBroken = true;
      else if (kind !== SPACE && !this.#inside) {
        if (this.#skippedDepth > 0) this.#skip(byte, offset + index);
        else this.#read(byte, offset + index);
      }
      index++;
    }
  }

  #keep(byte: number): void {
    if (this.#tokenLength < LONGEST_TOKEN) this.#token[this.#tokenLength++] = byte;
  }

  /** Gives the index past the closing quote, or `to`. Nearly all of a large body passes through this loop. */
  #readString(bytes: Uint8Array, from: number, to: number): number {
    let index = from;
    let isEscaped = this.#isEscaped;
    while (index < to) {
      const byte = bytes[index++];
      if (isEscaped) isEscaped = false;
      else if (byte === BACKSLASH) isEscaped = true;
      else if (byte === QUOTE) {
        this.#inside = undefined;
        break;
      }
    }
    this.#isEscaped = isEscaped;
    if (this.#skippedDepth === 0) {
      for (let at = from; at < index && this.#tokenLength < LONGEST_TOKEN; at++) this.#keep(bytes[at] as number);
    }
    return index;
  }

  #skip(byte: number, at: number): void {
    if (byte === CLOSE_BRACE || byte === CLOSE_BRACKET) {
      if (--this.#skippedDepth === 0) this.#endValue(this.#member(this.#skippedText), at + 1);
      return;
    }
    this.#skippedText = this.#skippedText.charAt(0);
    if (byte === QUOTE) this.#inside = "string";
    else if (byte === OPEN_BRACE || byte === OPEN_BRACKET) this.#skippedDepth++;
  }

  #read(byte: number, at: number): void {
    const frame = this.#frames.at(-1);
    const expects = this.#expects;
    this.#tokenStart = at;
    if (!frame) this.#readOutside(byte, at);
    else if (expects === "value") this.#beginValue(frame, byte);
    else if (expects === "name" && byte === QUOTE) this.#beginToken(byte);
    else if (expects === "colon" && byte === COLON) this.#expects = "value";
    else if (expects === "comma" && byte === COMMA) this.#expects = "name";
    else if (byte === CLOSE_BRACE && expects === (frame.isEmpty ? "name" : "comma")) {
      this.#frames.pop();
      if (frame.isEmpty) frame.value.text = "{}";
      this.#endValue(frame.value, at + 1);
    } else this.isBroken = true;
  }

  #readOutside(byte: number, at: number): void {
    if (byte === OPEN_BRACE)
      this.#enter(this.#wanted, { path: "", isExact: true, text: "{", from: at, start: at, end: at });
    else if (byte === (this.#inList ? CLOSE_BRACKET : OPEN_BRACKET)) this.#inList = !this.#inList;
    else if (byte !== COMMA || !this.#inList) this.isBroken = true;
  }

  #enter(members: Wanted, value: JsonValue): void {
    this.#frames.push({ members, value, lastEnd: value.start + 1, isEmpty: true });
    this.#expects = "name";
  }

  #beginValue(frame: Frame, byte: number): void {
    const members = byte === OPEN_BRACE ? frame.members.get(this.#foldedName()) : undefined;
    if (members?.size) this.#enter(members, this.#member("{") as JsonValue);
    else if (byte === OPEN_BRACE || byte === OPEN_BRACKET) {
      this.#skippedDepth = 1;
      this.#skippedText = byte === OPEN_BRACE ? "{}" : "[]";
    } else if (byte === QUOTE || KINDS[byte] === WORD) this.#beginToken(byte);
    else this.isBroken = true;
  }

  #beginToken(byte: number): void {
    this.#inside = byte === QUOTE ? "string" : "word";
    this.#tokenLength = 0;
    this.#keep(byte);
  }

  #tokenText(): string {
    if (this.#tokenLength === LONGEST_TOKEN) return "";
    // The decoder is a call into the runtime, which costs more than a short loop.
    let text = "";
    for (let index = 0; index < this.#tokenLength; index++) {
      const byte = this.#token[index] as number;
      if (byte > 0x7f) return decoder.decode(this.#token.subarray(0, this.#tokenLength));
      text += String.fromCharCode(byte);
    }
    return text;
  }

  #endToken(end: number): void {
    this.#inside = undefined;
    if (this.#expects === "value") {
      const value = this.#member("");
      if (value) value.text = this.#tokenText();
      this.#endValue(value, end);
      return;
    }
    const literal = this.#tokenText();
    this.#expects = "colon";
    try {
      this.#name = literal.includes("\\") ? JSON.parse(literal) : literal.slice(1, -1);
    } catch {
      this.isBroken = true;
    }
  }

  #foldedName(): string {
    return this.#fold?.(this.#name) ?? this.#name;
  }

  /** The member being read, if it is wanted. */
  #member(text: string): JsonValue | undefined {
    const { members, value: parent, lastEnd } = this.#frames.at(-1) as Frame;
    const name = this.#foldedName();
    if (!members.has(name)) return undefined;
    const path = parent.path ? `${parent.path}.${name}` : name;
    return { path, isExact: name === this.#name, text, from: lastEnd, start: this.#tokenStart, end: 0 };
  }

  #endValue(value: JsonValue | undefined, end: number): void {
    const frame = this.#frames.at(-1);
    if (frame) {
      frame.lastEnd = end;
      frame.isEmpty = false;
    }
    this.#expects = "comma";
    if (!value) return;
    value.end = end;
    this.#report(value);
  }
}
