import { z } from "zod";
import { INPUT_LIMITS } from "../../base/input-limits.ts";
import { backupManifest, requireBootstrapKey } from "../../domain/backup/manifest.ts";
import { backupPage, pageRequest, readPage, startBackup } from "../../domain/backup/read.ts";
import { planRestore, restoredPage, restorePage, restorePlan } from "../../domain/backup/restore.ts";
import type { Access } from "../../guard/access.ts";
import { type Api, endpoint } from "./endpoint.ts";

/** A limit of its own, so that a long backup leaves the operator's address free to revoke a key. */
const access: Access = { role: "Administrator", limit: { name: "keyward:backup", limit: 100, windowSeconds: 60 } };
const common = { tag: "Backups", access };
const params = z.object({ table: z.string().max(64) });

export function mountBackups(api: Api): void {
  endpoint(
    api,
    {
      ...common,
      method: "post",
      path: "/keyward/backup",
      summary: "Start a backup (bootstrap key only)",
      reply: backupManifest,
    },
    ({ runtime, caller }) => {
      requireBootstrapKey(caller);
      return startBackup(runtime, caller);
    },
  );
  endpoint(
    api,
    {
      ...common,
      method: "get",
      path: "/keyward/backup/{table}",
      summary: "Read a page of a backup (bootstrap key only)",
      params,
      query: pageRequest,
      reply: backupPage,
    },
    ({ runtime, caller, params, query }) => {
      requireBootstrapKey(caller);
      return readPage(runtime, params.table, query);
    },
  );
  endpoint(
    api,
    {
      ...common,
      method: "post",
      path: "/keyward/restore",
      summary: "Check that a backup can be restored here (bootstrap key only)",
      body: backupManifest,
      reply: restorePlan,
    },
    ({ runtime, caller, body }) => {
      requireBootstrapKey(caller);
      return planRestore(runtime, body);
    },
  );
  endpoint(
    api,
    {
      ...common,
      method: "put",
      path: "/keyward/restore/{table}",
      summary: "Restore a page of a backup (bootstrap key only)",
      params,
      body: restoredPage,
      maxBodyBytes: INPUT_LIMITS.importBodyBytes,
    },
    ({ runtime, caller, params, body }) => {
      requireBootstrapKey(caller);
      return restorePage(runtime, caller, params.table, body);
    },
  );
}
