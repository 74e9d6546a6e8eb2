// Moves pages between a deployment and this machine.
import { BACKUP_PAGE_BYTES } from "../../base/backup.ts";
import { type BackupManifest, type KeywardClient, KeywardError } from "../../client/index.ts";
import { CUT_OFF, Stopped } from "../failure.ts";
import { note } from "../output.ts";
import type { Backup, FilePage } from "./file.ts";

const SMALLEST_PAGE_BYTES = 4096;

/** Gives a function that runs a call with the present page size, which it halves each time a call is cut off. */
function shrinkingPages(): <Result>(call: (bytes: number) => Promise<Result>) => Promise<Result> {
  let bytes = BACKUP_PAGE_BYTES;
  return async (call) => {
    for (;;) {
      try {
        return await call(bytes);
      } catch (error) {
        const cutOff = error instanceof KeywardError && error.cloudflareError === CUT_OFF;
        if (!cutOff || bytes <= SMALLEST_PAGE_BYTES) throw error;
        bytes /= 2;
        note(`A call was cut off. Going on with pages of ${bytes / 1024} KB.`);
      }
    }
  };
}

function showProgress(table: string, done: number, total: number): void {
  if (done > 0) note(`${table}: ${done} of ${Math.max(done, total)}`);
}

export async function* downloadPages({ backups }: KeywardClient, manifest: BackupManifest): AsyncGenerator<FilePage> {
  const withPageSize = shrinkingPages();
  for (const { name: table, columns, rows: total } of manifest.tables) {
    for (let after: number | null = 0, done = 0; after !== null; ) {
      const from: number = after;
      const page = await withPageSize((bytes) => backups.readPage(table, { after: from, bytes }));
      if (page.columns.join() !== columns.join()) throw new Stopped("Keyward was upgraded meanwhile. Run it again.");
      const rows: unknown[][] = JSON.parse(page.rows);
      after = page.next;
      if (rows.length === 0) continue;
      yield { table, rows };
      done += rows.length;
      showProgress(table, done, total);
    }
  }
}

/** The JSON of the rows from `start` that fit in `bytes`. Always at least one. */
function rowsWithin(rows: unknown[][], start: number, bytes: number): string[] {
  const taken: string[] = [];
  for (let index = start, size = 0; index < rows.length; index++) {
    const json = JSON.stringify(rows[index]);
    size += Buffer.byteLength(json);
    if (size > bytes && taken.length > 0) break;
    taken.push(json);
  }
  return taken;
}

export async function uploadTables(
  { backups }: KeywardClient,
  { manifest, pages }: Backup,
  order: string[],
): Promise<void> {
  const withPageSize = shrinkingPages();
  const { saltProof, tables } = manifest;
  for (const { name: table, columns } of order.flatMap((wanted) => tables.filter(({ name }) => name === wanted))) {
    const rows = pages.filter((page) => page.table === table).flatMap((page) => page.rows);
    for (let done = 0; done < rows.length; ) {
      done += await withPageSize(async (bytes) => {
        const page = rowsWithin(rows, done, bytes);
        await backups.restorePage(table, { saltProof, columns, rows: `[${page.join()}]` });
        return page.length;
      });
      showProgress(table, done, rows.length);
    }
  }
}
