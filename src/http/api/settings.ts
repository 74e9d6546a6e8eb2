import { policyDocument } from "../../domain/policy/document.ts";
import { readPolicy, type StoredPolicy, savePolicy } from "../../domain/policy/store.ts";
import {
  configAddress,
  configValue,
  deleteProviderConfigs,
  listProviderConfigs,
  providerConfigRecord,
  putProviderConfig,
  reencryption,
  reencryptSecrets,
} from "../../domain/secrets/provider-configs.ts";
import { administrator } from "../../guard/access.ts";
import { pageOf, pageQuery } from "../../storage/db/paging.ts";
import { jsonReply } from "../pipeline/replies.ts";
import { type Api, endpoint } from "./endpoint.ts";

const view = administrator("Admin.Settings.View");
const edit = administrator("Admin.Settings.Edit");

function policyReply({ policy, etag }: StoredPolicy): Response {
  return jsonReply(policy, 200, { etag });
}

export function mountPolicy(api: Api): void {
  const policy = { tag: "Policy", path: "/admin/policy", reply: policyDocument };

  endpoint(
    api,
    { ...policy, method: "get", summary: "Read the policy and its ETag", access: view },
    async ({ runtime }) => policyReply(await readPolicy(runtime)),
  );
  endpoint(
    api,
    { ...policy, method: "put", summary: "Replace the policy; honours If-Match", access: edit, body: policyDocument },
    async ({ runtime, caller, body, context }) =>
      policyReply(await savePolicy(runtime, caller, body, context.request.headers.get("if-match") ?? undefined)),
  );
}

export function mountProviderConfigs(api: Api): void {
  const all = { tag: "Provider configs", path: "/admin/provider-configs" };
  const provider = { ...all, path: `${all.path}/{provider}`, params: configAddress.pick({ provider: true }) };
  const one = { ...all, path: `${provider.path}/{name}`, params: configAddress };
  const listing = { method: "get", access: view, query: pageQuery, reply: pageOf(providerConfigRecord) } as const;

  endpoint(
    api,
    { ...all, ...listing, summary: "List every provider's configs, secrets masked" },
    ({ runtime, query }) => listProviderConfigs(runtime, undefined, query),
  );
  endpoint(
    api,
    { ...provider, ...listing, summary: "List a provider's configs, secrets masked" },
    ({ runtime, params, query }) => listProviderConfigs(runtime, params.provider, query),
  );
  endpoint(
    api,
    { ...one, method: "put", summary: "Store a config", access: edit, body: configValue },
    ({ runtime, caller, params, body }) => putProviderConfig(runtime, caller, params, body),
  );
  endpoint(api, { ...one, method: "delete", summary: "Delete a config", access: edit }, ({ runtime, caller, params }) =>
    deleteProviderConfigs(runtime, caller, params),
  );
  endpoint(
    api,
    { ...provider, method: "delete", summary: "Delete all of a provider's configs", access: edit },
    ({ runtime, caller, params }) => deleteProviderConfigs(runtime, caller, params),
  );
  endpoint(
    api,
    {
      ...all,
      method: "post",
      path: "/keyward/secrets/reencrypt",
      summary: "Re-encrypt every secret under the present SECRETS_KEY",
      access: edit,
      reply: reencryption,
    },
    ({ runtime, caller }) => reencryptSecrets(runtime, caller),
  );
}
