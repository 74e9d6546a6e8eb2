export const CONSOLE_PATH = "/keyward/console";

export type QueryValues = Record<string, string | number | null | undefined>;

/** The address of a console page. Blank query values are left out. */
export function href(path: string, query: QueryValues = {}): string {
  const filled = Object.entries(query).flatMap(([name, value]) => (value || value === 0 ? [[name, `${value}`]] : []));
  return CONSOLE_PATH + path + (filled.length > 0 ? `?${new URLSearchParams(filled)}` : "");
}

/** The address if it is one of the console's, so that a forged link cannot send anyone elsewhere. */
export function withinConsole(address: string, origin: string): string | undefined {
  const url = URL.parse(address, origin);
  return url?.origin === origin && url.pathname.startsWith(`${CONSOLE_PATH}/`) ? url.pathname + url.search : undefined;
}
