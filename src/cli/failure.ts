import { CommanderError } from "commander";
import { KeywardError } from "../client/index.ts";
import { KeyFileError } from "../import-files/index.ts";
import { note, toJson } from "./output.ts";

const REFUSED = 1;
const BAD_INPUT = 2;
const NO_ANSWER = 3;

/** Cloudflare's error for a Worker that ran out of CPU time, of which the free plan gives a call 10 ms. */
export const CUT_OFF = 1102;

export const EXIT_CODES_HELP = `
Exit codes:
  0  done
  ${REFUSED}  refused, by Keyward or at a confirmation
  ${BAD_INPUT}  a bad argument or file
  ${NO_ANSWER}  Keyward could not be reached or could not answer`;

/** The command line, or a file that it names, is at fault. */
export class InputError extends Error {}

/** The command was sound and was not carried out. */
export class Stopped extends Error {}

interface Report {
  exitCode: number;
  code: string;
  message: string;
  details?: object;
}

function reportOnCall({ code, message, status, retryAfter, errors }: KeywardError): Report {
  const answered = code !== "unexpected_reply" && status !== undefined && status < 500;
  const advice = retryAfter === undefined ? "" : ` Try again in ${retryAfter} s.`;
  return {
    exitCode: code === "invalid_request" || code === "too_large" ? BAD_INPUT : answered ? REFUSED : NO_ANSWER,
    code,
    message: `${message.replace("?force=true", "--force")} (${code})${advice}`,
    details: { status, retryAfter, errors },
  };
}

function reportOn(error: unknown): Report {
  if (error instanceof KeywardError) return reportOnCall(error);
  if (!(error instanceof Error)) throw error;
  const { message } = error;
  if (error instanceof KeyFileError) {
    return { exitCode: BAD_INPUT, code: "bad_file", message, details: { problems: error.problems } };
  }
  // The client throws TypeError for an argument it cannot send; "syscall" marks a file that cannot be read or written.
  if (error instanceof InputError || error instanceof TypeError || "syscall" in error) {
    return { exitCode: BAD_INPUT, code: "bad_input", message };
  }
  if (error instanceof Stopped) return { exitCode: REFUSED, code: "stopped", message };
  throw error;
}

/** Explains a failure on standard error, and gives the exit code. */
export function reportFailure(error: unknown, json: boolean): number {
  // Commander has already printed the help or its complaint.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : BAD_INPUT;
  const { exitCode, code, message, details } = reportOn(error);
  if (json) console.error(toJson({ code, message, ...details }));
  else for (const line of message.split("\n")) note(`error: ${line}`);
  return exitCode;
}
