import { z } from "zod";
import { ROLES } from "../../base/access.ts";
import { restrictionsOf, type StoredRestrictions } from "../../base/principal.ts";
import { toIso } from "../../base/time.ts";
import type { apiKeys } from "../../storage/db/schema.ts";
import { quotaRecord, rateLimitRecord } from "../billing/standing.ts";
import type { Permissions } from "../identity/authority.ts";

export type KeyRow = Omit<typeof apiKeys.$inferSelect, "seq" | "expiryOrder" | "useOrder">;

export type NamedKeyRow = KeyRow & Record<"ownerName" | "organizationName" | "createdByName", string | null>;

export const KEY_STATUSES = ["active", "disabled", "expired", "revoked"] as const;
export type KeyStatus = (typeof KEY_STATUSES)[number];

export const keyRecord = z
  .object({
    id: z.string(),
    name: z.string(),
    description: z.string().nullable(),
    prefix: z.string(),
    role: z.enum(ROLES),
    scopes: z.array(z.string()),
    ownerId: z.string(),
    ownerName: z.string().nullable(),
    createdBy: z.string(),
    createdByName: z
      .string()
      .nullable()
      .meta({ description: "Null if the creator is gone, or is outside the caller's organization." }),
    organizationId: z.string().nullable(),
    organizationName: z.string().nullable(),
    meta: z.record(z.string(), z.unknown()).nullable(),
    enabled: z.boolean(),
    trusted: z.boolean(),
    allowedIps: z.array(z.string()),
    rateLimit: rateLimitRecord.nullable(),
    quota: quotaRecord.nullable(),
    expiresAt: z.string().nullable(),
    lastUsedAt: z.string().nullable(),
    revokedAt: z.string().nullable(),
    createdAt: z.string(),
    status: z.enum(KEY_STATUSES),
    warnings: z.array(z.string()).optional().meta({
      description: "Settings that will not work as they seem to. Only when one key is created, edited or read.",
    }),
  })
  .meta({ id: "Key" });
export type KeyRecord = z.output<typeof keyRecord>;

export const issuedKey = keyRecord.extend({ key: z.string() }).meta({ id: "IssuedKey" });
export type IssuedKey = z.output<typeof issuedKey>;

export function statusOf(key: Pick<KeyRow, "revokedAt" | "expiresAt" | "enabled">, now: number): KeyStatus {
  if (key.revokedAt !== null) return "revoked";
  if (key.expiresAt !== null && key.expiresAt <= now) return "expired";
  return key.enabled ? "active" : "disabled";
}

export function permissionsOf(
  key: StoredRestrictions &
    Pick<KeyRow, "role" | "scopes" | "ownerId" | "organizationId" | "enabled"> & { id?: string; trusted?: boolean },
): Permissions {
  const { id: keyId, role, scopes, ownerId, organizationId, enabled: usable, trusted } = key;
  return { keyId, role, scopes, ownerId, organizationId, usable, trusted, restrictions: restrictionsOf(key) };
}

export function foldName(name: string): string {
  return name.normalize("NFC").toLowerCase();
}

export function toKeyRecord(row: NamedKeyRow): KeyRecord {
  return {
    id: row.id,
    name: row.name,
    description: row.description,
    prefix: row.prefix,
    role: row.role,
    scopes: row.scopes,
    ownerId: row.ownerId,
    ownerName: row.ownerName,
    createdBy: row.createdBy,
    createdByName: row.createdByName,
    organizationId: row.organizationId,
    organizationName: row.organizationName,
    meta: row.meta,
    enabled: row.enabled,
    trusted: row.trusted,
    allowedIps: row.allowedIps,
    rateLimit: row.rateLimit,
    quota: row.quota,
    expiresAt: toIso(row.expiresAt),
    lastUsedAt: toIso(row.lastUsedAt),
    revokedAt: toIso(row.revokedAt),
    createdAt: toIso(row.createdAt),
    status: statusOf(row, Date.now()),
  };
}
