import { expect, test } from "vitest";
import { Zone } from "../../../src/http/ui/zone.ts";

test.for([
  ["UTC", "2030-01-31", "2030-01-31T00:00:00.000Z", "2030-01-31T23:59:59.999Z"],
  ["Asia/Kathmandu", "2030-01-31", "2030-01-30T18:15:00.000Z", "2030-01-31T18:14:59.999Z"],
  ["Pacific/Kiritimati", "2030-01-01", "2029-12-31T10:00:00.000Z", "2030-01-01T09:59:59.999Z"],
  // A day of 23 hours, one of 25, and one whose midnight was skipped.
  ["America/Los_Angeles", "2024-03-10", "2024-03-10T08:00:00.000Z", "2024-03-11T06:59:59.999Z"],
  ["America/Los_Angeles", "2024-11-03", "2024-11-03T07:00:00.000Z", "2024-11-04T07:59:59.999Z"],
  ["America/Santiago", "2024-09-08", "2024-09-08T04:00:00.000Z", "2024-09-09T02:59:59.999Z"],
])("in %s, %s runs from %s to %s", ([name, date, start, end]) => {
  const zone = new Zone(name);
  expect([zone.startOf(date), zone.endOf(date)]).toEqual([start, end]);
  expect([zone.dateOf(start), zone.dateOf(end)]).toEqual([date, date]);
});

test("an unknown zone is UTC, and text that is no date is left for the schema", () => {
  expect(new Zone("Mars/Olympus").name).toBe("UTC");
  expect(["2030-02-30", "soon", "9999-12-31"].map((text) => new Zone("America/Phoenix").endOf(text))).toEqual([
    "2030-02-30",
    "soon",
    "9999-12-31",
  ]);
});
