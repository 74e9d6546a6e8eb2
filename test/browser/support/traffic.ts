// Two months of hourly counts for the sample deployment, with a daily rhythm and one short outage.
import { LATENCY_BOUNDS } from "../../../src/domain/requests/traffic.ts";
import { seededRandom } from "../../support/client.ts";

const HOUR = 3_600_000;
const HOURS = 60 * 24;
const OUTAGE_HOURS_AGO = 7;

/** Of all requests, by the name of one of the customer's keys. */
const SHARES = {
  "Nightly billing export": 0.52,
  "Storefront checkout": 0.24,
  "Support assistant": 0.11,
  "Partner demo": 0.02,
};
const FAILURES = {
  rate_limited: 0.021,
  quota_exceeded: 0.011,
  invalid_key: 0.007,
  forbidden: 0.002,
  expired_key: 0.001,
};

const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value)]));
const sum = (counts) => Object.values(counts).reduce((total, count) => total + count, 0);

/** A log-normal curve about `median`. */
function latencyOf(calls, median) {
  const weights = Object.fromEntries(
    LATENCY_BOUNDS.map((bound) => [bound, Math.exp(-(Math.log(bound / median) ** 2) / (bound > median ? 1.1 : 0.5))]),
  );
  return mapValues(weights, (weight) => Math.round((calls * weight) / sum(weights)));
}

function countsOf(ago, random) {
  const rhythm = 1 + 0.5 * Math.cos(((ago - 4) * Math.PI) / 12);
  const weekend = Math.floor(ago / 24) % 7 >= 5 ? 0.7 : 1;
  const elapsed = ago === 0 ? (Date.now() % HOUR) / HOUR : 1;
  const requests = Math.round(
    1900 * rhythm * weekend * elapsed * (ago < 24 ? 1.12 : 1 - ago / 4000) * (0.92 + 0.16 * random()),
  );
  const outcomes = mapValues(FAILURES, (share) => Math.round(requests * share * (0.4 + 1.2 * random())));
  const isOutage = ago % 24 === OUTAGE_HOURS_AGO && ago < 48;
  if (isOutage) outcomes.upstream_error = Math.round(requests * (ago < 24 ? 0.06 : 0.11));
  else if (ago % 9 === 4) outcomes.upstream_error = 3;
  outcomes.ok = requests - sum(outcomes);
  return { outcomes, latency: latencyOf(outcomes.ok, (isOutage ? 120 : 58) * (0.8 + 0.2 * rhythm)) };
}

/** For the present hour, these take the place of the counts of the sample's few real calls. */
export function pastTraffic(statement, keys) {
  const random = seededRandom("traffic");
  const shares = Object.fromEntries(
    keys.flatMap(({ name, organizationId }) => {
      const share = name.startsWith("ci_") ? 0.06 : SHARES[name];
      return share ? [[organizationId, share]] : [];
    }),
  );
  const rows = Array.from({ length: HOURS }, (_, index) => {
    const hour = (Math.floor(Date.now() / HOUR) - index) * HOUR;
    const { outcomes, latency } = countsOf(index, random);
    const own = mapValues(shares, (share) => mapValues(outcomes, (count) => Math.round(count * share)));
    return [
      ["", hour, sum(outcomes), outcomes, latency, mapValues(own, sum)],
      ...Object.entries(own).map(([id, counts]) => [id, hour, sum(counts), counts, {}, {}]),
    ];
  });
  return [...Map.groupBy(rows, (_, index) => Math.floor(index / 240)).values()].map((some) =>
    statement(
      `insert or replace into traffic_counts (organization_id, hour, requests, outcomes, latency, busiest, left_out)
       select value ->> 0, value ->> 1, value ->> 2, value ->> 3, value ->> 4, value ->> 5, 0 from json_each(?)`,
      JSON.stringify(some.flat()),
    ),
  );
}
