import { z } from "zod";
import { policyDocument } from "../../domain/policy/document.ts";
import { comparePolicies, policyReview, reviewProposal } from "../../domain/policy/review.ts";
import { proposeRestore, readPolicy, saveProposal } from "../../domain/policy/store.ts";
import {
  getVersion,
  listVersions,
  versionNumber,
  versionRecord,
  versionWithPolicy,
} from "../../domain/policy/versions.ts";
import { type Access, administrator } from "../../guard/access.ts";
import { pageOf, pageQuery } from "../../storage/db/paging.ts";
import { jsonReply } from "../pipeline/replies.ts";
import { type Api, endpoint } from "./endpoint.ts";

const view = administrator("Admin.Settings.View");
/** A restore answers with a policy that the caller did not send. */
const restore: Access = { ...view, scopes: ["Admin.Settings.Edit", "Admin.Settings.View"] };

const eitherVersion = versionNumber.optional().meta({ description: "A version's number. Default: the one in force." });

export function mountPolicyVersions(api: Api): void {
  const all = { tag: "Policy", path: "/keyward/policy/versions", method: "get", access: view } as const;
  const one = { ...all, path: `${all.path}/{number}`, params: z.object({ number: versionNumber }) };

  endpoint(
    api,
    { ...all, summary: "List the policy's versions, newest first", query: pageQuery, reply: pageOf(versionRecord) },
    ({ runtime, caller, query }) => listVersions(runtime, caller, query),
  );
  endpoint(
    api,
    { ...one, summary: "Read a version of the policy", reply: versionWithPolicy },
    ({ runtime, caller, params }) => getVersion(runtime, caller, params.number),
  );
  endpoint(
    api,
    {
      ...one,
      method: "post",
      path: `${one.path}/restore`,
      summary: "Save an earlier policy as a new version; honours If-Match",
      access: restore,
      body: z.strictObject({}),
      reply: policyDocument,
    },
    async ({ runtime, caller, params, context }) => {
      const proposal = await proposeRestore(runtime, caller, params.number);
      const ifMatch = context.request.headers.get("if-match") ?? undefined;
      const { policy, etag } = await saveProposal(runtime, caller, proposal, ifMatch);
      return jsonReply(policy, 200, { etag });
    },
  );
  endpoint(
    api,
    {
      ...all,
      path: "/keyward/policy/compare",
      summary: "The changes and the warnings in going from one version to another",
      query: z.object({ from: eitherVersion, to: eitherVersion }),
      reply: policyReview,
    },
    async ({ runtime, caller, query: { from, to } }) =>
      comparePolicies(...(await Promise.all([getVersion(runtime, caller, from), getVersion(runtime, caller, to)]))),
  );
  endpoint(
    api,
    {
      ...all,
      method: "post",
      path: "/keyward/policy/preview",
      summary: "The changes and the warnings for a policy, without saving it",
      body: policyDocument,
      reply: policyReview,
    },
    async ({ runtime, body }) => reviewProposal(runtime, await readPolicy(runtime), { policy: body }),
  );
}
