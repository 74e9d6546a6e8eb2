// From the import form to the API's body, and from the API's errors back to the file's rows.
import { z } from "zod";
import { invalidFields, parseInput, type Refusal, RefusalError } from "../../../../base/errors.ts";
import { roleField } from "../../../../base/fields.ts";
import { INPUT_LIMITS } from "../../../../base/input-limits.ts";
import { type ImportResult, importKeys, type KeyImport, keyImport } from "../../../../domain/keys/import.ts";
import {
  type KeyFile,
  KeyFileError,
  type KeyFileProblem,
  PLAIN_KEYS,
  readKeyFile,
} from "../../../../import-files/index.ts";
import type { Form } from "../../../ui/form.ts";
import type { PageContext } from "../../../ui/page-context.ts";
import { formatCount } from "../../../ui/parts.tsx";

export const OPTION_NAMES = ["defaultRole", "encoding", "dateOrder", "literalQuotes"];

const importOptions = z.object({
  defaultRole: roleField.optional(),
  encoding: z.string().optional(),
  dateOrder: z.enum(["dmy", "mdy"]).optional(),
  literalQuotes: z.stringbool().optional(),
});

export interface FileImport {
  file: KeyFile;
  input: KeyImport;
  result: ImportResult;
}

const USE_THE_CLI = "Run `keyward keys import FILE`, which takes any number.";
const ROW_LIMIT = {
  most: INPUT_LIMITS.importRecords,
  advice: `This page takes up to ${formatCount(INPUT_LIMITS.importRecords)} keys, and the file has more rows. ${USE_THE_CLI}`,
};

function refuseFile(problems: KeyFileProblem[]): never {
  const messages = new KeyFileError(problems).message.split("\n");
  throw new RefusalError(invalidFields(messages.map((message) => ({ field: "file", message }))));
}

/** A browser cannot be handed a chosen file back, so later steps carry it in hidden fields. Nothing is stored. */
export async function holdingUpload(form: Form): Promise<Form> {
  const { upload } = form;
  if (!upload) return form;
  const holdsSecrets = form.errorsOf("file").includes(PLAIN_KEYS);
  if (holdsSecrets || upload.size > INPUT_LIMITS.importBodyBytes) return form.with({ file: "", fileName: null });
  return form.with({ file: (await upload.bytes()).toBase64(), fileName: upload.name });
}

async function bytesOf(form: Form): Promise<Uint8Array> {
  const held = z.base64().safeParse(form.optional("file")).data;
  const bytes = (await form.upload?.bytes()) ?? (held ? Uint8Array.fromBase64(held) : undefined);
  if (!bytes) refuseFile([{ message: "Choose a file." }]);
  if (bytes.length > INPUT_LIMITS.importBodyBytes)
    refuseFile([{ message: `This page takes up to 2 MB. ${USE_THE_CLI}` }]);
  return bytes;
}

async function readFile(form: Form, options: z.output<typeof importOptions>): Promise<KeyFile> {
  try {
    return readKeyFile(await bytesOf(form), { ...options, rowLimit: ROW_LIMIT });
  } catch (error) {
    if (error instanceof KeyFileError) refuseFile(error.problems);
    throw error;
  }
}

/** The API numbers records from 0 and names its own fields. */
function refuseInFileTerms(refusal: Refusal, { rows, columns }: KeyFile): never {
  if (!refusal.errors) {
    const detail = refusal.detail.replace(/^keys\.(\d+)/, (_, index) => `Row ${rows[Number(index)]}`);
    throw new RefusalError({ ...refusal, detail });
  }
  return refuseFile(
    refusal.errors.map(({ field, message }) => {
      const [, index, name] = field.split(".");
      return { row: rows[Number(index)], column: name && (columns[name] ?? name), message };
    }),
  );
}

export async function importFile({ runtime, caller }: PageContext, form: Form, dryRun: boolean): Promise<FileImport> {
  const options = parseInput(importOptions, form.pick(...OPTION_NAMES));
  const file = await readFile(form, options);
  try {
    const input = parseInput(keyImport, { keys: file.records, defaultRole: options.defaultRole, dryRun });
    return { file, input, result: await importKeys(runtime, caller, input) };
  } catch (error) {
    if (error instanceof RefusalError) refuseInFileTerms(error.refusal, file);
    throw error;
  }
}
