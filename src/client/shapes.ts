// Imported for its type only. The compiler spells an inferred type out in the .d.ts, so the client takes
// its replies from the Worker's schemas and still publishes types that need neither zod nor the Workers runtime.
import type { z } from "zod";
import type { auditRecord } from "../domain/audit/log.ts";
import type { summaryRecord } from "../domain/audit/summary.ts";
import type { ephemeralKeyRecord } from "../domain/ephemeral/grants.ts";
import type { organizationRecord } from "../domain/identity/organizations.ts";
import type { profileRecord } from "../domain/identity/profiles.ts";
import type { roleRecord } from "../domain/identity/roles.ts";
import type { importResult, keyImport } from "../domain/keys/import.ts";
import type { keyQuery } from "../domain/keys/list.ts";
import type { keyRecord } from "../domain/keys/record.ts";
import type { usageRecord } from "../domain/keys/usage.ts";
import type { banRecord, banStatus } from "../domain/limits/bans.ts";
import type { addressCheck, ipRuleRecord } from "../domain/network/ip-rules.ts";
import type { policyDocument } from "../domain/policy/document.ts";
import type { providerConfigRecord, reencryption } from "../domain/secrets/provider-configs.ts";
import type { whoamiRecord } from "../http/api/credentials.ts";
import type { verifyResult } from "../http/api/verify.ts";

declare function outputsOf<Schemas>(): { [Name in keyof Schemas]: z.output<Schemas[Name]> };

export const shapes = outputsOf<{
  addressCheck: typeof addressCheck;
  auditEntry: typeof auditRecord;
  ban: typeof banRecord;
  banStatus: typeof banStatus;
  ephemeralKey: typeof ephemeralKeyRecord;
  importResult: typeof importResult;
  ipRule: typeof ipRuleRecord;
  key: typeof keyRecord;
  keyImport: typeof keyImport;
  keyQuery: typeof keyQuery;
  organization: typeof organizationRecord;
  policy: typeof policyDocument;
  profile: typeof profileRecord;
  providerConfig: typeof providerConfigRecord;
  reencryption: typeof reencryption;
  roleScopes: typeof roleRecord;
  summary: typeof summaryRecord;
  usage: typeof usageRecord;
  verifyResult: typeof verifyResult;
  whoami: typeof whoamiRecord;
}>();
