import { z } from "zod";
import { INPUT_LIMITS } from "../../base/input-limits.ts";
import { hoursQuery } from "../../domain/audit/summary.ts";
import { importKeys, importResult, keyImport } from "../../domain/keys/import.ts";
import { keyPatch, newKey, presentedKey, rotation } from "../../domain/keys/input.ts";
import { keyQuery, listKeys } from "../../domain/keys/list.ts";
import { createKey, rotateKey, updateKey } from "../../domain/keys/manage.ts";
import { issuedKey, keyRecord } from "../../domain/keys/record.ts";
import { revokeAllKeys, revokeKey, revokeKeyByValue } from "../../domain/keys/revoke.ts";
import { getKeyWithWarnings } from "../../domain/keys/trust.ts";
import { readUsage, usageRecord } from "../../domain/keys/usage.ts";
import { administrator, keyGeneration } from "../../guard/access.ts";
import { pageOf } from "../../storage/db/paging.ts";
import { type Api, byId, endpoint } from "./endpoint.ts";

const tag = "Keys";
const all = { tag, path: "/admin/api-keys" };
const one = { tag, path: "/admin/api-keys/{id}", params: byId };

const view = administrator("Admin.ApiKeys.View");
const create = keyGeneration("Admin.ApiKeys.Create");
const revoke = administrator("Admin.ApiKeys.Revoke");

// Strict, so that a filter the caller believed in cannot be ignored while every key is revoked.
const confirmation = z.strictObject({ confirm: z.literal("all", 'must be "all" to revoke every key') });

const shortFormKey = z.object({
  key: z.string(),
  is_active: z.boolean(),
  is_admin: z.boolean(),
  created_at: z.string(),
});

export function mountKeys(api: Api): void {
  endpoint(
    api,
    { ...all, method: "post", summary: "Create a key", access: create, body: newKey, reply: issuedKey, status: 201 },
    ({ runtime, caller, body }) => createKey(runtime, caller, body),
  );
  endpoint(
    api,
    { ...all, method: "get", summary: "List keys", access: view, query: keyQuery, reply: pageOf(keyRecord) },
    ({ runtime, caller, query }) => listKeys(runtime, caller, query),
  );
  endpoint(
    api,
    { ...one, method: "get", summary: "Read a key", access: view, reply: keyRecord },
    ({ runtime, caller, params }) => getKeyWithWarnings(runtime, caller, params.id),
  );
  endpoint(
    api,
    {
      ...one,
      method: "patch",
      summary: "Edit a key",
      access: administrator("Admin.ApiKeys.Edit"),
      body: keyPatch,
      reply: keyRecord,
    },
    ({ runtime, caller, params, body }) => updateKey(runtime, caller, params.id, body),
  );
  endpoint(
    api,
    {
      ...one,
      method: "post",
      path: `${one.path}/rotate`,
      summary: "Give a key a new secret",
      access: keyGeneration("Admin.ApiKeys.Edit"),
      body: rotation,
      reply: issuedKey,
    },
    ({ runtime, caller, params, body }) => rotateKey(runtime, caller, params.id, body.graceSeconds),
  );
  endpoint(api, { ...one, method: "delete", summary: "Revoke a key", access: revoke }, ({ runtime, caller, params }) =>
    revokeKey(runtime, caller, params.id),
  );
  endpoint(
    api,
    {
      ...all,
      method: "delete",
      summary: "Revoke every key",
      access: revoke,
      query: confirmation,
      reply: z.object({ revoked: z.int() }),
    },
    async ({ runtime, caller }) => ({ revoked: await revokeAllKeys(runtime, caller) }),
  );
  endpoint(
    api,
    {
      tag,
      method: "post",
      path: `${all.path}/revoke`,
      summary: "Revoke a key by its value",
      access: revoke,
      body: z.strictObject({ key: presentedKey }),
      reply: keyRecord,
    },
    ({ runtime, caller, body }) => revokeKeyByValue(runtime, caller, body.key),
  );
  endpoint(
    api,
    {
      tag,
      method: "post",
      path: `${all.path}/import`,
      summary: "Import another system's keys by their hashes",
      access: create,
      body: keyImport,
      maxBodyBytes: INPUT_LIMITS.importBodyBytes,
      reply: importResult,
    },
    ({ runtime, caller, body }) => importKeys(runtime, caller, body),
  );
  endpoint(
    api,
    {
      ...one,
      method: "get",
      path: `${one.path}/usage`,
      summary: "A key's calls by hour, and its quota",
      access: view,
      query: hoursQuery,
      reply: usageRecord,
    },
    ({ runtime, caller, params, query }) => readUsage(runtime, caller, params.id, query.hours),
  );
  endpoint(
    api,
    {
      tag,
      method: "post",
      path: "/api-keys",
      summary: "Create a key: the short form for scripts",
      access: create,
      body: z.strictObject({ is_admin: z.boolean().default(false) }),
      reply: shortFormKey,
    },
    async ({ runtime, caller, body: { is_admin } }) => {
      const role = is_admin ? "Administrator" : "Curator";
      const { key, enabled, createdAt } = await createKey(runtime, caller, { name: `${role} key`, role });
      return { key, is_active: enabled, is_admin, created_at: createdAt };
    },
  );
}
