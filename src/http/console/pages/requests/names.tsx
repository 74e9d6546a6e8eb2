import { BOOTSTRAP_KEY_ID } from "../../../../base/principal.ts";
import { readKeyNames } from "../../../../domain/keys/list.ts";
import type { RequestRecord } from "../../../../domain/requests/entry.ts";
import { readOrganizationNames } from "../../../../domain/requests/search.ts";
import type { PageContext } from "../../../ui/page-context.ts";
import { Muted, Name } from "../../../ui/parts.tsx";
import { href } from "../../web/paths.ts";

/** By id. Only what still exists, and the viewer may see. */
export type Names = Record<"keys" | "organizations", Map<string, string>>;

export async function readNames({ runtime, caller, may }: PageContext, entries: RequestRecord[]): Promise<Names> {
  const idsOf = (field: "keyId" | "organizationId") => entries.flatMap((entry) => entry[field] ?? []);
  const [keys, organizations] = await Promise.all([
    may("Admin.ApiKeys.View") ? readKeyNames(runtime, caller, idsOf("keyId")) : new Map(),
    may("Admin.Organizations.View") ? readOrganizationNames(runtime, caller, idsOf("organizationId")) : new Map(),
  ]);
  return { keys, organizations };
}

/** A link if the name is known, and otherwise the id. */
export function Named({ names, of, id }: { names: Names; of: keyof Names; id: string | null }) {
  if (id === null) return <Muted>{of === "keys" ? "Not known" : "None"}</Muted>;
  if (id === BOOTSTRAP_KEY_ID) return <>Bootstrap key</>;
  const name = names[of].get(id);
  return name === undefined ? <code>{id}</code> : <Name plain name={name} to={href(`/${of}/${id}`)} />;
}
