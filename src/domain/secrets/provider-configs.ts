import { and, eq, type SQL } from "drizzle-orm";
import { z } from "zod";
import { CONFIG_NAME, storableText } from "../../base/fields.ts";
import type { Caller } from "../../base/principal.ts";
import { toIso } from "../../base/time.ts";
import { anyRow } from "../../storage/db/checks.ts";
import type { Statement } from "../../storage/db/client.ts";
import { commit } from "../../storage/db/commit.ts";
import { listPage, type Page, type PageQuery } from "../../storage/db/paging.ts";
import { providerConfigs, webhooks } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { secretReference } from "../webhooks/signing.ts";
import { requireSecretsKey, seal, unseal } from "./cipher.ts";
import { configFitsInjected } from "./injected-size.ts";

const MASK = "********";

export const providerConfigRecord = z
  .object({ provider: z.string(), name: z.string(), value: z.string(), isSecret: z.boolean(), updatedAt: z.string() })
  .meta({ id: "ProviderConfig" });
export type ProviderConfigRecord = z.output<typeof providerConfigRecord>;

const configName = z.string().regex(CONFIG_NAME, "must be 1 to 64 letters, digits, dots, dashes or underscores");
export const configAddress = z.object({ provider: configName, name: configName });
export type ConfigAddress = z.output<typeof configAddress>;

export const configValue = z.strictObject({
  value: storableText
    .min(1)
    .max(8192)
    .refine((value) => value.trim() !== MASK, "is the mask that lists show, not a value"),
  isSecret: z.boolean().default(true),
});

export const reencryption = z.object({ reencrypted: z.int(), unreadable: z.array(z.string()) });
export type Reencryption = z.output<typeof reencryption>;

function referenceOf({ provider, name }: ConfigAddress): string {
  return `${provider}/${name}`;
}

function at({ provider, name }: { provider: string; name?: string }): SQL | undefined {
  return and(eq(providerConfigs.provider, provider), name === undefined ? undefined : eq(providerConfigs.name, name));
}

export function listProviderConfigs(
  runtime: Runtime,
  provider: string | undefined,
  page: PageQuery,
): Promise<Page<ProviderConfigRecord>> {
  return listPage(runtime, page, {
    table: providerConfigs,
    select: () => runtime.db.select().from(providerConfigs).$dynamic(),
    where: provider === undefined ? undefined : at({ provider }),
    orderBy: { provider: providerConfigs.provider, name: providerConfigs.name },
    toItem: (row) => ({ ...row, value: row.isSecret ? MASK : row.value, updatedAt: toIso(row.updatedAt) }),
  });
}

export async function putProviderConfig(
  runtime: Runtime,
  caller: Caller,
  address: ConfigAddress,
  { value, isSecret }: z.output<typeof configValue>,
): Promise<void> {
  const reference = referenceOf(address);
  const stored = isSecret ? await seal(requireSecretsKey(runtime.settings), reference, value) : value;
  const set = { value: stored, isSecret, updatedAt: Date.now() };
  await commit(runtime, caller, {
    checks: [configFitsInjected(reference, stored)],
    writes: [
      runtime.db
        .insert(providerConfigs)
        .values({ ...address, ...set })
        .onConflictDoUpdate({ target: [providerConfigs.provider, providerConfigs.name], set }),
    ],
    audit: { action: "provider_config.put", target: reference, details: { isSecret } },
    invalidates: "rules",
    only: [],
  });
}

/** With no name, every config of the provider. Repeatable. */
export async function deleteProviderConfigs(
  runtime: Runtime,
  caller: Caller,
  address: { provider: string; name?: string },
): Promise<void> {
  const target = referenceOf({ name: "*", ...address });
  await commit(runtime, caller, {
    writes: [runtime.db.delete(providerConfigs).where(at(address))],
    audit: { action: "provider_config.delete", target, when: anyRow(providerConfigs, at(address)) },
    invalidates: "rules",
    only: [],
  });
}

/** Every stored ciphertext. A replacement is matched by the old one, so that a value saved meanwhile is left alone. */
async function readSealed(runtime: Runtime) {
  const { db } = runtime;
  const [configs, signingSecrets] = await query(
    runtime,
    db.batch([
      db.select().from(providerConfigs).where(eq(providerConfigs.isSecret, true)),
      db.select({ id: webhooks.id, secret: webhooks.secret }).from(webhooks),
    ]),
  );
  return [
    ...configs.map((row) => ({
      reference: referenceOf(row),
      sealed: row.value,
      replace: (value: string): Statement =>
        db
          .update(providerConfigs)
          .set({ value })
          .where(and(at(row), eq(providerConfigs.value, row.value))),
    })),
    ...signingSecrets.map((row) => ({
      reference: secretReference(row.id),
      sealed: row.secret,
      replace: (secret: string): Statement =>
        db.update(webhooks).set({ secret }).where(eq(webhooks.secret, row.secret)),
    })),
  ];
}

/** Re-encrypts with SECRETS_KEY each secret that only SECRETS_KEY_PREVIOUS decrypts, and lists those that neither does. */
export async function reencryptSecrets(runtime: Runtime, caller: Caller): Promise<Reencryption> {
  const { settings } = runtime;
  const secretsKey = requireSecretsKey(settings);
  const writes: Statement[] = [];
  const unreadable: string[] = [];
  for (const { reference, sealed, replace } of await readSealed(runtime)) {
    if ((await unseal(secretsKey, reference, sealed)) !== undefined) continue;
    const value = await unseal(settings.previousSecretsKey, reference, sealed);
    if (value === undefined) unreadable.push(reference);
    else writes.push(replace(await seal(secretsKey, reference, value)));
  }
  const result = { reencrypted: writes.length, unreadable };
  await commit(runtime, caller, {
    writes,
    audit: { action: "provider_config.reencrypt", target: null, details: result },
    invalidates: "rules",
    only: [],
    bulk: true,
  });
  return result;
}
