import type { BodyOf, QueryOf, ReplyOf } from "./routes.ts";
import type { Transport } from "./transport.ts";

export type BackupManifest = ReplyOf<"POST /keyward/backup">;
export type BackupPage = ReplyOf<"GET /keyward/backup/{table}">;
export type RestorePlan = ReplyOf<"POST /keyward/restore">;

/** The steps of `keyward backup` and `keyward restore`. Each needs the bootstrap key, and may be repeated. */
export interface Backups {
  /** Then read the manifest's tables in its order. */
  start(): Promise<BackupManifest>;
  readPage(table: string, page?: QueryOf<"GET /keyward/backup/{table}">): Promise<BackupPage>;
  /** Changes nothing. Then send the tables in the plan's order, and each one's pages in the order they were read. */
  planRestore(manifest: BackupManifest): Promise<RestorePlan>;
  restorePage(table: string, page: BodyOf<"PUT /keyward/restore/{table}">): Promise<void>;
}

export function backups({ send }: Transport): Backups {
  return {
    start: () => send("POST /keyward/backup", { repeatable: true }),
    readPage: (table, query) => send("GET /keyward/backup/{table}", { params: { table }, query }),
    planRestore: (body) => send("POST /keyward/restore", { body, repeatable: true }),
    restorePage: (table, body) => send("PUT /keyward/restore/{table}", { params: { table }, body }),
  };
}
