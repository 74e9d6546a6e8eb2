import { fail, RefusalError } from "../../base/errors.ts";
import { INPUT_LIMITS } from "../../base/input-limits.ts";
import { checkJsonPaths, checkQueryPaths } from "../../domain/policy/path-fields.ts";
import { decodeJson, readBody } from "../pipeline/body.ts";
import type { RequestContext } from "../pipeline/request-context.ts";

/** Under another type or charset the upstream could find fields in these bytes that we did not. */
const JSON_IN_UTF8 = /^(application\/([\w.+-]+\+)?json|text\/json)\s*(;\s*charset="?utf-?8"?\s*)?$/i;

function checkableJson({ headers }: Request, bytes: Uint8Array): string {
  const encoded = (headers.get("content-encoding") ?? "identity").toLowerCase() !== "identity";
  if (encoded || !JSON_IN_UTF8.test(headers.get("content-type") ?? "")) {
    fail(
      "invalid_request",
      "File paths in this body must be checked, so it must be uncompressed UTF-8 application/json.",
    );
  }
  return decodeJson(bytes).text;
}

/** Applies a rule's `pathFields`, and gives the body that was read to do so. */
export async function checkedBody(
  { request, queryString }: RequestContext,
  fields: string[],
): Promise<Uint8Array | null> {
  const bytes = await readBody(request, INPUT_LIMITS.checkedBodyBytes);
  const refused =
    checkQueryPaths(fields, queryString) ??
    (bytes.length > 0 ? checkJsonPaths(fields, checkableJson(request, bytes)) : undefined);
  if (refused) throw new RefusalError(refused);
  return bytes.length > 0 ? bytes : null;
}
