import { and, eq, ne, sql } from "drizzle-orm";
import { z } from "zod";
import { refusal } from "../../base/errors.ts";
import { textField, unitsField } from "../../base/fields.ts";
import type { Caller } from "../../base/principal.ts";
import { noRow } from "../../storage/db/checks.ts";
import { commit } from "../../storage/db/commit.ts";
import { creditGrants } from "../../storage/db/schema.ts";
import type { Runtime } from "../../storage/runtime.ts";
import { requireOperator } from "../identity/authority.ts";
import { organizationExists } from "../identity/organizations.ts";
import { readStanding } from "./organization-standing.ts";

export const creditPurchase = z.strictObject({
  amount: unitsField.min(1),
  reference: textField(1, 256).meta({ description: "Names the purchase, such as a payment's id." }),
});

export const creditBalance = z.object({ credits: z.int() }).meta({ id: "CreditBalance" });

/** A repeated reference adds nothing, so a payment's webhook can be retried. */
export async function addCredits(
  runtime: Runtime,
  caller: Caller,
  organizationId: string,
  { amount, reference }: z.output<typeof creditPurchase>,
): Promise<z.output<typeof creditBalance>> {
  requireOperator(caller.principal, "add credits");
  const itsGrants = eq(creditGrants.organizationId, organizationId);
  const sameReference = and(itsGrants, eq(creditGrants.reference, reference));
  await commit(runtime, caller, {
    checks: [
      organizationExists(organizationId),
      {
        holds: noRow(creditGrants, sameReference, ne(creditGrants.amount, amount)),
        otherwise: refusal("conflict", "This reference was already used with another amount."),
      },
      {
        holds: sql`(select total(amount) from ${creditGrants} where ${itsGrants}) <= ${Number.MAX_SAFE_INTEGER - amount}`,
        otherwise: refusal("conflict", "This organization has bought as many credits as can be counted exactly."),
      },
    ],
    writes: [
      runtime.db
        .insert(creditGrants)
        .values({ organizationId, reference, amount, createdAt: Date.now() })
        .onConflictDoNothing(),
    ],
    audit: {
      action: "organization.credits",
      target: organizationId,
      details: { amount, reference },
      when: noRow(creditGrants, sameReference),
    },
    invalidates: "credentials",
    only: [`organization:${organizationId}`],
  });
  return { credits: (await readStanding(runtime, caller, organizationId)).credits };
}
