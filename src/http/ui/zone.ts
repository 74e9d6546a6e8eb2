import { z } from "zod";
import { BoundedMap } from "../../base/bounded-map.ts";
import { DAY, MINUTE, toIso } from "../../base/time.ts";

const STYLES = {
  date: { day: "numeric", month: "short", year: "numeric" },
  moment: { day: "numeric", month: "short", year: "numeric", hour: "2-digit", minute: "2-digit" },
  exact: { day: "numeric", month: "short", year: "numeric", hour: "2-digit", minute: "2-digit", second: "2-digit" },
  clock: { hour: "2-digit", minute: "2-digit" },
  day: { day: "numeric", month: "short" },
  numeric: { day: "2-digit", month: "2-digit", year: "numeric" },
} satisfies Record<string, Intl.DateTimeFormatOptions>;

export type TimeStyle = keyof typeof STYLES;

const isoDate = z.iso.date();
const formats = new BoundedMap<Intl.DateTimeFormat>(200);

function formatOf(timeZone: string, style: TimeStyle): Intl.DateTimeFormat {
  const name = `${style} ${timeZone}`;
  const format = formats.get(name) ?? new Intl.DateTimeFormat("en-GB", { ...STYLES[style], timeZone });
  formats.set(name, format);
  return format;
}

/** The viewer's time zone. */
export class Zone {
  readonly name: string;

  /** A name that the runtime does not know gives UTC, and every page says which zone it used. */
  constructor(name = "UTC") {
    try {
      formatOf(name, "date");
      this.name = name;
    } catch {
      this.name = "UTC";
    }
  }

  format(time: string | number, style: TimeStyle): string {
    return formatOf(this.name, style).format(new Date(time));
  }

  /** As a date input holds it: 2030-01-31. */
  dateOf(time: string | number): string {
    return this.format(time, "numeric").split("/").reverse().join("-").padStart(10, "0");
  }

  /** A date's first instant here. Other text is passed through, for a schema to judge. */
  startOf(date: string): string {
    return isoDate.safeParse(date).success ? toIso(this.#dayStart(Date.parse(date))) : date;
  }

  /** A date's last instant here. Other text is passed through, for a schema to judge. */
  endOf(date: string): string {
    if (!isoDate.safeParse(date).success) return date;
    const end = toIso(this.#dayStart(Date.parse(date) + DAY) - 1);
    // West of Greenwich the last day of 9999 ends in a year that ISO 8601 cannot write in four digits.
    return end.startsWith("+") ? date : end;
  }

  /** By bisection, since a clock change can skip midnight or repeat it. */
  #dayStart(utcMidnight: number): number {
    let before = utcMidnight - DAY;
    let within = utcMidnight + DAY;
    while (within - before > MINUTE) {
      const middle = before + Math.floor((within - before) / MINUTE / 2) * MINUTE;
      const [day = 1, month = 1, year = 0] = this.format(middle, "numeric").split("/").map(Number);
      if (Date.UTC(year, month - 1, day) < utcMidnight) before = middle;
      else within = middle;
    }
    return within;
  }
}
