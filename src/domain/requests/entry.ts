import { z } from "zod";
import { OUTCOMES } from "../../base/outcomes.ts";
import { toIso } from "../../base/time.ts";
import type { requestLog } from "../../storage/db/schema.ts";

export type Entry = Omit<typeof requestLog.$inferSelect, "position">;

/** What a metered stream came to, which is known only after its entry was made. */
export type StreamEnd = Pick<Entry, "requestId" | "at" | "durationMs" | "units">;

export const requestRecord = z
  .object({
    requestId: z.string(),
    at: z.string(),
    method: z.string(),
    path: z.string().meta({ description: "With no query, and with `[hidden]` for anything that could be a secret." }),
    status: z.int(),
    code: z.enum(OUTCOMES).meta({ description: "A refusal's code, `upstream_error` for an upstream's 5xx, or `ok`." }),
    detail: z.string().nullable(),
    keyId: z.string().nullable(),
    organizationId: z.string().nullable(),
    ip: z.string().nullable(),
    durationMs: z.int(),
    upstreamMs: z.int().nullable().meta({ description: "Until the upstream's headers. Null if it was not called." }),
    units: z.int(),
  })
  .meta({ id: "RequestEntry" });
export type RequestRecord = z.output<typeof requestRecord>;

export function toRequestRecord({ position: _, ...entry }: typeof requestLog.$inferSelect): RequestRecord {
  return { ...entry, at: toIso(entry.at) };
}

const POSITIONS_PER_MS = 1000;

/** The first position in the log of a request that began at `time`. */
export function positionAt(time: number): number {
  return time * POSITIONS_PER_MS;
}
