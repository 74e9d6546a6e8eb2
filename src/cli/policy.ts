import type { Command } from "commander";
import { KeywardError, type Policy, type PolicyReview, type StoredPolicy } from "../client/index.ts";
import { clientFor } from "./connection.ts";
import { asNumber, confirm, readJsonFile } from "./input.ts";
import { note, printable, show, table, toJson } from "./output.ts";

interface Condition {
  ifMatch?: string;
}

function reviewLines({ changes, warnings }: PolicyReview): string[] {
  const valueText = (value: unknown): string => JSON.stringify(value) ?? "unset";
  const changeLines = changes.flatMap(({ kind, message, fields }) => [
    message,
    ...fields.map(({ field, before, after }) =>
      kind === "changed"
        ? `  ${field}: ${valueText(before)} → ${valueText(after)}`
        : `  ${field}: ${valueText(after ?? before)}`,
    ),
  ]);
  return [
    ...(changes.length > 0 ? changeLines : ["No changes."]),
    ...warnings.map(({ message }) => `warning: ${message}`),
  ].map(printable);
}

function showReview(command: Command, review: PolicyReview): void {
  show(command, review, reviewLines(review).join("\n"));
}

/** A key may be allowed to save a policy and not to read one, and an older Keyward has no previews. */
function goWithoutReview(error: unknown): undefined {
  if (error instanceof KeywardError && (error.status === 403 || error.status === 404)) return undefined;
  throw error;
}

async function confirmAndSave(
  command: Command,
  review: PolicyReview | undefined,
  { ifMatch }: Condition,
  save: (condition: Condition) => Promise<StoredPolicy>,
): Promise<void> {
  const { json, yes } = command.optsWithGlobals();
  // Under --json, standard error is for a failure's JSON.
  if (review && !json) for (const line of reviewLines(review)) note(line);
  await confirm(command, "This replaces the whole policy, for every request from now on.");
  // Someone who was asked has agreed to those changes, and not to undoing one made meanwhile.
  const stored = await save({ ifMatch: ifMatch ?? (yes ? undefined : review?.etag) });
  show(
    command,
    { ...stored, warnings: review?.warnings },
    `Saved. Rules: ${stored.policy.rules.length}. ETag: ${stored.etag}`,
  );
}

/** Keyward validates it. */
const readPolicy = (path: string): Promise<Policy> => readJsonFile(path) as Promise<Policy>;

export function addPolicyCommands(program: Command): void {
  const policy = program.command("policy").description("read, replace, compare and restore the gateway's policy");
  const saving = (name: string, description: string): Command =>
    policy
      .command(name)
      .description(description)
      .option("--if-match <etag>", "only if nobody has changed it since `policy get`");

  policy
    .command("get")
    .description("print the policy as JSON, ready to edit; its ETag goes to standard error")
    .argument("[version]", "an earlier version's number", asNumber)
    .action(async (version: number | undefined) => {
      const policies = clientFor(policy).policy;
      const stored = await (version === undefined ? policies.get() : policies.version(version));
      note(`ETag: ${stored.etag}`);
      console.log(toJson(stored.policy));
    });
  policy
    .command("preview")
    .description("show what saving a file would change, and any warnings")
    .argument("<file>", "JSON, or - for standard input")
    .action(async (path: string) => showReview(policy, await clientFor(policy).policy.preview(await readPolicy(path))));
  saving("set", "replace the whole policy")
    .argument("<file>", "JSON, or - for standard input")
    .action(async (path: string, options: Condition) => {
      const policies = clientFor(policy).policy;
      const document = await readPolicy(path);
      const review = await policies.preview(document).catch(goWithoutReview);
      await confirmAndSave(policy, review, options, (condition) => policies.set(document, condition));
    });
  policy
    .command("versions")
    .description("list the policy's versions, newest first")
    .action(async () => {
      const items = await clientFor(policy).policy.versions().all();
      show(
        policy,
        items,
        table(items, ["number", "inForce", "savedAt", "rules", "restoredFrom", "savedByName"], "No versions."),
      );
    });
  policy
    .command("compare")
    .description("show what changed between two versions")
    .argument("<from>", "a version's number", asNumber)
    .argument("[to]", "default: the one in force", asNumber)
    .action(async (from: number, to: number | undefined) =>
      showReview(policy, await clientFor(policy).policy.compare({ from, to })),
    );
  saving("restore", "save an earlier version as a new one")
    .argument("<version>", "its number", asNumber)
    .action(async (version: number, options: Condition) => {
      const policies = clientFor(policy).policy;
      const review = await policies.compare({ to: version });
      await confirmAndSave(policy, review, options, (condition) => policies.restore(version, condition));
    });
}
