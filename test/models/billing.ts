// What customers owe, worked out from docs/plans.md and docs/costs.md alone. It shares no code with the product.

const dayOf = (time) => new Date(time).toISOString().slice(0, 10);
const monthOf = (time) => dayOf(time).slice(0, 7);
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

/** One organization, on plans with monthly quotas. It keeps every call, and derives the rest from them. */
export class CustomerModel {
  calls = [];
  bought = new Map();
  /** The credits spent in each month. */
  #credits = new Map();

  constructor(quota) {
    this.quota = quota;
  }

  get credits() {
    return sum([...this.bought.values()]) - sum([...this.#credits.values()]);
  }

  #unitsIn(time, keyId) {
    const inMonth = this.calls.filter((call) => monthOf(call.at) === monthOf(time));
    return sum(inMonth.filter((call) => !keyId || call.keyId === keyId).map(({ units }) => units));
  }

  quotaUsed(time) {
    return this.#unitsIn(time) - (this.#credits.get(monthOf(time)) ?? 0);
  }

  keyUsed(keyId, time) {
    return this.#unitsIn(time, keyId);
  }

  /** The call, or undefined if it must be refused. */
  admit({ id: keyId, quota: own }, units, at) {
    const room = Math.max(0, this.quota - this.quotaUsed(at)) + Math.max(0, this.credits);
    if (units > 0 && (units > room || (own && this.keyUsed(keyId, at) + units > own.limit))) return undefined;
    const call = { keyId, at, units: 0, quota: this.quota, failed: false };
    this.calls.push(call);
    this.reprice(call, units);
    return call;
  }

  /** Under the quota and in the month in which the call began. */
  reprice(call, units) {
    const [month, change] = [monthOf(call.at), units - call.units];
    const [left, spent] = [call.quota - this.quotaUsed(call.at), this.#credits.get(month) ?? 0];
    let credits = 0;
    if (change < 0 && left <= 0) credits = -Math.min(-change, spent);
    if (change > Math.max(0, left)) {
      credits = change - Math.max(0, left);
      if (call.quota > 0) credits = Math.min(credits, Math.max(0, this.credits));
    }
    this.#credits.set(month, spent + credits);
    call.units = units;
  }

  fail(call) {
    this.reprice(call, 0);
    call.failed = true;
  }

  /** `[requests, units]` by date or by key, between two dates. Lines with nothing on them are left out. */
  bill(groupBy, from, to) {
    const lines = {};
    for (const { at, keyId, units, failed } of this.calls) {
      if (failed || dayOf(at) < from || dayOf(at) > to) continue;
      const name = groupBy === "day" ? dayOf(at) : keyId;
      lines[name] = [(lines[name]?.[0] ?? 0) + 1, (lines[name]?.[1] ?? 0) + units];
    }
    return lines;
  }
}
