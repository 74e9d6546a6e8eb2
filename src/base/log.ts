export const LOG_LEVELS = ["debug", "info", "warn", "error", "silent"] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

interface LogSettings {
  serviceName: string;
  logLevel: LogLevel;
}

/** Writes one JSON line, which keeps users' text from forging another. Never pass a credential, path or query. */
export function log(
  settings: LogSettings,
  level: Exclude<LogLevel, "silent">,
  event: string,
  fields: Record<string, string | number | boolean | null | undefined> = {},
): void {
  if (LOG_LEVELS.indexOf(level) < LOG_LEVELS.indexOf(settings.logLevel)) return;
  console[level](JSON.stringify({ level, service: settings.serviceName, event, ...fields }));
}

/** The innermost cause only: a wrapper's message can quote a query's bound values. */
export function describeError(error: unknown): string {
  if (!(error instanceof Error)) return "a value that is not an Error was thrown";
  return error.cause instanceof Error ? describeError(error.cause) : `${error.name}: ${error.message.slice(0, 300)}`;
}
