import { jsx } from "hono/jsx";
import { expect, test } from "vitest";
import { DailyChart } from "../../../src/http/ui/daily-chart.tsx";
import { QuotaBar } from "../../../src/http/ui/quota-bar.tsx";

const render = (part, props) => String(jsx(part, props));
const textOf = (html) => html.replace(/<[^>]+>/g, "");

test.for([
  [0, 0, "info", "0%", "0%"],
  [1, 0, "info", "0%", "1%"],
  [799, 0, "info", "79%", "79%"],
  [800, 0, "warn", "80%", "80%"],
  [999, 0, "warn", "99%", "99%"],
  [1000, 0, "bad", "100%", "100%"],
  [1200, 0, "bad", "100%", "100%"],
  [1000, 5, "warn", "On credits", "100%"],
])("a quota of 1,000 with %i used and %i credits is %s and says %s", ([used, credits, tone, share, width]) => {
  const html = render(QuotaBar, { quota: { limit: 1000, used, period: "month" }, credits });
  expect(html).toContain(`class="quota ${tone}"`);
  expect(html).toContain(`<rect width="${width}"`);
  expect(textOf(html)).toContain(`${used.toLocaleString("en-US")} of 1,000 units used this month ${share}`);
});

test("a quota of 0 shows the credits in place of a bar", () => {
  const html = render(QuotaBar, { quota: { limit: 0, used: 0, period: "month" }, credits: 2500 });
  expect(textOf(html)).toBe("Prepaid: 2,500 left");
});

test.for([
  ["2030-01-01", 1],
  ["2030-01-31", 31],
  ["2030-12-31", 53],
  ["2039-12-31", 62],
])("a chart from 2030-01-01 to %s has %i bars, and loses neither end", ([to, bars]) => {
  const rows = [
    { date: "2029-12-31", units: 100 },
    { date: "2030-01-01", units: 3 },
    { date: to, units: 4 },
  ];
  const series = [{ field: "units", label: "Units", tone: "info" }];
  const html = render(DailyChart, { title: "Use", from: "2030-01-01", to, rows, series });
  expect(html.match(/<title>/g)).toHaveLength(bars);
  expect(html).toContain('aria-label="Use. Units: 7."');
});
