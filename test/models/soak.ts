// What should have happened, worked out from the log of requests alone. It shares no code with Keyward.
// A request is { secret, ip, write, began, ended, outcome }; a wrong key has no secret.
// A secret is { key: { role, quota, rate }, endAsked, endAcknowledged }, the last two being its revocation or rotation.

const passedAddress = ({ outcome, limit }) => outcome !== "403 ip_banned" && limit !== "general";

function judgeRequest(request) {
  const { secret, write, began, ended, outcome, limit } = request;
  if (!passedAddress(request)) return true;
  if (!secret) return outcome === "401 invalid_key";
  if (outcome === "401 revoked_key") return secret.endAsked < ended;
  if (secret.endAcknowledged < began) return false;
  const { role, quota, rate } = secret.key;
  if (write && role === "Consumer") return outcome === "403 forbidden";
  return (
    outcome === "200" || (outcome === "429 quota_exceeded" && quota > 0) || (limit === "key" && rate !== undefined)
  );
}

/** The run is shorter than the address's window, so its limit is a plain cap. */
function judgeAddress(requests, { addressLimit, strikesToBan }) {
  const strikes = requests.filter(({ outcome }) => outcome === "401 invalid_key");
  const counted = requests.filter(passedAddress).length;
  if (strikes.length > strikesToBan || counted > addressLimit) return false;
  if (requests.some(({ limit }) => limit === "general") && counted !== addressLimit) return false;
  const whenBanned = (edge) =>
    strikes.length === strikesToBan ? Math.max(...strikes.map((strike) => strike[edge])) : Infinity;
  const [earliest, latest] = [whenBanned("began"), whenBanned("ended")];
  return requests.every(({ outcome, began, ended }) =>
    outcome === "403 ip_banned" ? ended > earliest : began <= latest,
  );
}

function judgeKey(requests) {
  const { quota, rate } = requests[0].secret.key;
  const admitted = requests.filter(({ outcome }) => outcome === "200");
  const exhausted = requests.some(({ outcome }) => outcome === "429 quota_exceeded");
  if (quota && (admitted.length > quota || (exhausted && admitted.length !== quota))) return false;
  if (!rate) return true;
  // The clocks on both sides tick in whole milliseconds.
  const surelyWithin = ({ began }) =>
    admitted.filter((other) => other.began >= began && other.ended < began + rate.ms - 2);
  const possiblyBefore = ({ began, ended }) =>
    admitted.filter((other) => other.began <= ended && other.ended + rate.ms + 2 > began);
  return (
    admitted.every((request) => surelyWithin(request).length <= rate.limit) &&
    requests.filter(({ limit }) => limit === "key").every((request) => possiblyBefore(request).length >= rate.limit)
  );
}

/** Every request, address and key whose answers the model cannot explain. */
export function disagreements(requests, rules) {
  const failing = (groups, judge) =>
    [...groups.values()].filter((group) => !judge(group, rules)).map((group) => group.slice(0, 20));
  return {
    requests: requests.filter((request) => !judgeRequest(request)).slice(0, 20),
    addresses: failing(
      Map.groupBy(requests, ({ ip }) => ip),
      judgeAddress,
    ),
    keys: failing(
      Map.groupBy(
        requests.filter(({ secret }) => secret),
        ({ secret }) => secret.key,
      ),
      judgeKey,
    ),
  };
}
