import { quoted } from "../base/fields.ts";
import { DAY, SECOND } from "../base/time.ts";
import { BadValue } from "./problems.ts";

export type DateOrder = "dmy" | "mdy";

const MONTHS = "january february march april may june july august september october november december".split(" ");
const WEEKDAY = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? /;
const CLOCK =
  /(?:t|,? (?:at )?)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:([ap])\.?m\.?)? ?(?:z|utc|gmt)?(?:([+-]\d\d)(?::?(\d\d))?)?(?: utc| \(.*\))?$/;
const YEAR_FIRST = /^(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})$|^(\d{4})(\d\d)(\d\d)$/;
// With dashes and a short year, 24-01-02 could also start with the year.
const YEAR_LAST = /^(\d{1,2})([/.]|-(?=.*\d{4}$)) ?(\d{1,2})\2 ?(\d{4}|\d\d)$/;
const DAY_THEN_MONTH = /^(?<day>\d{1,2})(?:st|nd|rd|th|\.)?[ -](?<month>[a-z]{3,})[.,]?[ -](?<year>\d{4}|\d\d)$/;
const MONTH_THEN_DAY = /^(?<month>[a-z]{3,})\.? (?<day>\d{1,2})(?:st|nd|rd|th)?,? (?<year>\d{4})$/;

const SPREADSHEET_EPOCH = Date.UTC(1899, 11, 30);
const LONGEST_TIME = 100;

type Part = string | number | undefined;

const padded = (part: Part, width = 2): string => String(part ?? 0).padStart(width, "0");

function divide(text: string): { date: string; clock: RegExpExecArray | null } {
  const tidied = text.slice(0, LONGEST_TIME).toLowerCase().replace(/\s+/g, " ").replace(WEEKDAY, "");
  const clock = CLOCK.exec(tidied);
  return { date: tidied.slice(0, clock?.index), clock };
}

function orderShownBy(date: string): DateOrder | undefined {
  const [, first, , second] = YEAR_LAST.exec(date) ?? [];
  if (Number(first) > 12) return "dmy";
  return Number(second) > 12 ? "mdy" : undefined;
}

/** The order of day and month, if a column's values show one and only one. */
export function settledOrder(values: unknown[]): DateOrder | undefined {
  const shown = new Set(values.flatMap((value) => orderShownBy(divide(String(value)).date) ?? []));
  return shown.size === 1 ? [...shown][0] : undefined;
}

function isoDate(year: Part, month: Part, day: Part): string | undefined {
  const date = `${String(year).length === 2 ? "20" : ""}${year}-${padded(month)}-${padded(day)}`;
  // Date would roll 30 February over into March.
  return new Date(date).toJSON()?.startsWith(date) ? date : undefined;
}

function readDate(date: string, order: DateOrder | undefined): string | undefined {
  const yearFirst = YEAR_FIRST.exec(date)?.slice(1).filter(Boolean);
  if (yearFirst) return isoDate(yearFirst[0], yearFirst[1], yearFirst[2]);

  const named = (DAY_THEN_MONTH.exec(date) ?? MONTH_THEN_DAY.exec(date))?.groups;
  const [, first, separator, second, year = named?.year] = YEAR_LAST.exec(date) ?? [];
  if (year === undefined) return undefined;
  if (/^[7-9]\d$/.test(year))
    throw new BadValue(`${quoted(date)} could be in 19${year} or 20${year}; write the year in full`);
  if (named) return isoDate(year, MONTHS.findIndex((name) => name.startsWith(String(named.month))) + 1, named.day);

  // Nobody who writes dots puts the month first.
  const chosen = order ?? orderShownBy(date) ?? (separator === "." ? "dmy" : undefined);
  if (!chosen && Number(first) !== Number(second)) {
    throw new BadValue(
      `${quoted(date)} could be day/month or month/day; choose the date order (in the CLI, --date-order dmy or mdy)`,
    );
  }
  return chosen === "mdy" ? isoDate(year, first, second) : isoDate(year, second, first);
}

function atClock(date: string, clock: RegExpExecArray): string | undefined {
  const [, hour, minute, second, fraction = "", half, zoneHours = "+00", zoneMinutes] = clock;
  if (half && Number(hour) > 12) return undefined;
  const hours = half ? (Number(hour) % 12) + (half === "p" ? 12 : 0) : hour;
  const time = `${padded(hours)}:${minute}:${padded(second)}.${fraction.padEnd(3, "0").slice(0, 3)}`;
  const iso: string | null = new Date(`${date}T${time}${zoneHours}:${padded(zoneMinutes)}`).toJSON();
  // .NET's last instant, in a zone west of Greenwich, falls past the year 9999.
  if (iso?.startsWith("+")) return "9999-12-31T23:59:59.999Z";
  return iso?.startsWith("-") ? undefined : (iso ?? undefined);
}

/** The number of digits tells a spreadsheet's day number from Unix seconds and milliseconds. */
function readCount(text: string): string | undefined {
  const count = Number(text.replace(",", "."));
  if (/^\d{5}$/.test(text)) return new Date(SPREADSHEET_EPOCH + count * DAY).toISOString().slice(0, 10);
  if (/^\d{5}[.,]\d+$/.test(text)) {
    return new Date(SPREADSHEET_EPOCH + Math.round((count * DAY) / SECOND) * SECOND).toISOString();
  }
  if (/^\d{9,10}(\.\d+)?$/.test(text)) return new Date(Math.round(count * SECOND)).toISOString();
  return /^\d{12,13}$/.test(text) ? new Date(count).toISOString() : undefined;
}

/** ISO 8601 in UTC, which is also the zone of a time that names none. A date alone stays a date. */
export function readTime(text: string, order: DateOrder | undefined): string {
  const { date, clock } = divide(text);
  const day = readDate(date, order);
  const time = readCount(text) ?? (day && clock ? atClock(day, clock) : day);
  if (time) return time;
  const inOrder = order && YEAR_LAST.test(date) ? ` in ${order} order` : "";
  throw new BadValue(`${quoted(text)} is not a date or time${inOrder}; write it like 2030-01-31 12:00:00`);
}
