// Each way in which a call can fail, in plain words.
import type { Outcome } from "../../../../base/outcomes.ts";

/** A page on which the cause can be put right. */
export type Remedy =
  "key" | "editKey" | "newKey" | "organization" | "credits" | "policy" | "ipRules" | "bans" | "profiles" | "plans";

interface Cause {
  /** For a list of causes. */
  label: string;
  what: string;
  advice?: string;
  remedies?: Remedy[];
}

export const CAUSES: Record<Outcome, Cause> = {
  ok: { label: "Allowed", what: "Keyward allowed this call." },
  upstream_error: {
    label: "Upstream error",
    what: "Keyward allowed this call, and your API answered with an error.",
    advice:
      "Look for this request's id in your API's own logs: the gateway sends it as X-Request-Id. The call was free.",
  },
  bad_gateway: {
    label: "Upstream silent",
    what: "Keyward allowed this call, but got no answer from your API.",
    advice: "Check that your API is running, and that Keyward has its address. The command keyward doctor tests both.",
    remedies: ["policy"],
  },
  invalid_request: {
    label: "Bad request",
    what: "Keyward could not accept the request as it was sent.",
    advice: "The caller has to correct it. Sending it again will fail in the same way.",
  },
  missing_key: {
    label: "No key",
    what: "The call came with no key that Keyward could find.",
    advice: "The caller has to send its key in a header. If this path should need no key, make its rule public.",
    remedies: ["policy"],
  },
  invalid_key: {
    label: "Unknown key",
    what: "The call came with a key that Keyward does not know.",
    advice:
      "It may be mistyped, cut short, or meant for another deployment. A lost key cannot be shown again, so rotate it or make a new one. Too many wrong keys get an address banned.",
    remedies: ["newKey"],
  },
  expired_key: {
    label: "Expired key",
    what: "The key had expired.",
    advice: "Give the key a later expiry, or give the caller a new key.",
    remedies: ["editKey", "newKey"],
  },
  revoked_key: {
    label: "Revoked key",
    what: "The key had been revoked, or replaced by a rotation.",
    advice:
      "After a rotation, the caller has to use the new secret. A revoked key never works again, so make a new one.",
    remedies: ["key", "newKey"],
  },
  disabled_key: {
    label: "Disabled key",
    what: "The key was switched off.",
    advice: "Enable the key, and it works again at once.",
    remedies: ["editKey"],
  },
  inactive_owner: {
    label: "Inactive owner",
    what: "The key's organization was disabled, or its owner's profile was inactive.",
    advice: "Enable the one that the reason names, and its keys work again at once.",
    remedies: ["organization", "profiles"],
  },
  https_required: {
    label: "Not HTTPS",
    what: "The call came over plain HTTP.",
    advice: "The caller has to use https://. If the call held a key, others could have read it, so rotate that key.",
  },
  ip_blocked: {
    label: "Blocked address",
    what: "The caller's address was not allowed.",
    advice: "Either an IP rule shuts it out, or the key may be used only from other addresses.",
    remedies: ["ipRules", "editKey"],
  },
  ip_banned: {
    label: "Banned address",
    what: "The caller's address was banned.",
    advice: "An administrator banned it, or it sent too many wrong keys. Lift the ban, or wait for it to end.",
    remedies: ["bans"],
  },
  forbidden: {
    label: "Not permitted",
    what: "The caller was not permitted to do this.",
    advice: "Give the key the role, scope or plan that the reason names, or change the policy's rule for this path.",
    remedies: ["policy", "editKey", "organization"],
  },
  not_found: {
    label: "Not found",
    what: "Keyward had nothing at this path, or no record with this id.",
    advice: "Check the method, the path and any id in it. A path of your own API needs UPSTREAM_URL to be set.",
  },
  conflict: {
    label: "Conflict",
    what: "The change did not fit what was stored at the time.",
    advice: "Read the record again, and repeat the change if it still makes sense.",
  },
  too_large: {
    label: "Too large",
    what: "The request was larger than Keyward accepts.",
    advice: "The caller has to send less at once.",
  },
  rate_limited: {
    label: "Rate limit",
    what: "The caller sent requests faster than a limit allows.",
    advice:
      "It can wait as long as Retry-After says, or you can raise the limit. A limit per address does not apply to a trusted key, or to one on a plan.",
    remedies: ["organization", "editKey", "plans"],
  },
  quota_exceeded: {
    label: "Quota spent",
    what: "Too little was left of a quota to pay for this call.",
    advice:
      "Add credits, move the customer to a larger plan or raise the key's own quota. Or wait for the next period.",
    remedies: ["credits", "organization", "editKey"],
  },
  misconfigured: {
    label: "Misconfigured",
    what: "One of Keyward's own settings was missing or wrong.",
    advice: "Correct what the reason names. The command keyward doctor checks the rest.",
  },
  unavailable: {
    label: "Keyward unavailable",
    what: "Keyward could not reach its storage, so it refused rather than guess.",
    advice: "The caller can try again. If this goes on, look for dependency_failed in the Worker's logs.",
  },
};
