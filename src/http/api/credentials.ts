import { z } from "zod";
import { ROLES } from "../../base/access.ts";
import { describePrincipal } from "../../base/principal.ts";
import { ephemeralKeyRecord, mintEphemeralKey } from "../../domain/ephemeral/grants.ts";
import { ANY_CREDENTIAL } from "../../guard/access.ts";
import { type Api, endpoint } from "./endpoint.ts";

export const whoamiRecord = z
  .object({
    keyId: z.string().nullable(),
    role: z.enum(ROLES),
    scopes: z.array(z.string()).readonly(),
    ownerId: z.string(),
    organizationId: z.string().nullable(),
  })
  .meta({ id: "Whoami" });

export function mountCredentials(api: Api): void {
  const tag = "Credentials";
  endpoint(
    api,
    {
      tag,
      method: "get",
      path: "/keyward/whoami",
      summary: "Who the credential acts as",
      access: ANY_CREDENTIAL,
      reply: whoamiRecord,
    },
    async ({ caller }) => describePrincipal(caller.principal),
  );
  endpoint(
    api,
    {
      tag,
      method: "post",
      path: "/api/admin/auth/ephemeral-master-key",
      summary: "Mint a key that works once, within five minutes",
      access: { role: "Administrator", unbilled: true },
      reply: ephemeralKeyRecord,
    },
    ({ runtime, caller }) => mintEphemeralKey(runtime, caller),
  );
}
