// Which answers are possible, worked out from the times of calls alone. It shares no code with Keyward.
// A switch is { refusal, writes }, and a write is { admits, began, ended, confirmed }.
// A check is { key: { switches, quota }, began, ended, outcome }.

/** What a switch may show to a check: the value of any write that had begun and was not yet surely replaced. */
function possibleValues({ writes }, { began, ended }, longestDelayMs) {
  // A write that was not confirmed may still be on its way, for as long as a call can take.
  const landedBy = (write) => write.ended + (write.confirmed ? 0 : longestDelayMs);
  const latestConfirmed = Math.max(
    ...writes.filter((write) => write.confirmed && write.ended < began).map((write) => write.began),
  );
  return writes
    .filter((write) => write.began <= ended && landedBy(write) >= latestConfirmed)
    .map(({ admits }) => admits);
}

function judgeCheck(check, longestDelayMs) {
  const { key, outcome } = check;
  // What cannot be known is refused. A crashed isolate gives no answer at all.
  if (outcome === "503 unavailable" || outcome === undefined) return undefined;
  const may = (given, admits) => possibleValues(given, check, longestDelayMs).includes(admits);
  if (outcome === "200" || (outcome === "429 quota_exceeded" && key.quota)) {
    const closed = key.switches.find((given) => !may(given, true));
    return closed && `stale: ${outcome} after a confirmed ${closed.refusal}`;
  }
  return key.switches.some((given) => given.refusal === outcome && may(given, false))
    ? undefined
    : `refused: ${outcome} with no cause`;
}

function judgeQuota(checks) {
  const { quota } = checks[0].key;
  const count = (...outcomes) => checks.filter(({ outcome }) => outcomes.includes(outcome)).length;
  if (count("200") > quota) return "quota: it was passed";
  const mayHaveSpent = count("200", "503 unavailable", undefined);
  return count("429 quota_exceeded") > 0 && mayHaveSpent < quota ? "quota: something was counted twice" : undefined;
}

export function violations(checks, longestDelayMs) {
  const withQuota = Map.groupBy(
    checks.filter(({ key }) => key.quota),
    ({ key }) => key,
  );
  return [
    ...checks.map((check) => judgeCheck(check, longestDelayMs)),
    ...[...withQuota.values()].map(judgeQuota),
  ].filter(Boolean);
}
