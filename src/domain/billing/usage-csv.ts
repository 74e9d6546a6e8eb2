import { utf8 } from "../../base/crypto.ts";
import { csvCell } from "../../base/csv.ts";
import type { Caller } from "../../base/principal.ts";
import { logFailure, type Runtime } from "../../storage/runtime.ts";
import { selectUsage, type UsageLine, type UsageQuery, usagePieces } from "./usage.ts";

const LINES_PER_CHUNK = 2000;
const SPLIT_COLUMNS = { day: ["date"], key: ["keyId"], none: [] };

function toCsv(lines: UsageLine[]): string {
  let [text, owner, ownerCells] = ["", "", ""];
  for (const { organizationId, organizationName, externalId, date, keyId, requests, units } of lines) {
    if (organizationId !== owner) {
      owner = organizationId;
      ownerCells = `${owner},${csvCell(organizationName ?? "")},${csvCell(externalId ?? "")}`;
    }
    const part = date ?? keyId;
    text += `${ownerCells},${part ? `${part},` : ""}${requests},${units}\r\n`;
  }
  return text;
}

/** The whole list as a download, streamed. If D1 fails part-way the stream breaks, so a short file never looks whole. */
export async function exportUsage(runtime: Runtime, caller: Caller, given: UsageQuery): Promise<Response> {
  const selection = await selectUsage(runtime, caller, given);
  const { from, to, groupBy } = selection;
  const pieces = usagePieces(runtime, selection);
  // Read before the reply begins, so that most faults are still an ordinary refusal.
  let piece = await pieces.next();
  async function* chunks(): AsyncGenerator<Uint8Array> {
    const columns = ["organizationId", "organizationName", "externalId", ...SPLIT_COLUMNS[groupBy ?? "none"]];
    yield utf8(`${columns},requests,units\r\n`);
    while (!piece.done) {
      while (piece.value.length > 0) yield utf8(toCsv(piece.value.splice(0, LINES_PER_CHUNK)));
      piece = await pieces.next().catch((error: unknown) => {
        logFailure(runtime, error);
        throw new Error("the usage export was cut short");
      });
    }
  }
  const source = chunks();
  const body = new ReadableStream<Uint8Array>({
    async pull(controller) {
      const { done, value } = await source.next();
      if (done) controller.close();
      else controller.enqueue(value);
    },
  });
  return new Response(body, {
    headers: {
      "content-type": "text/csv; charset=utf-8",
      "content-disposition": `attachment; filename="usage-${from}-to-${to}.csv"`,
      "cache-control": "no-store",
    },
  });
}
