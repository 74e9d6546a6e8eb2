// Copies migrations/ into a JSON module, so that the Worker carries them under any bundler.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";

const migrations = readdirSync("migrations")
  .filter((name) => name.endsWith(".sql"))
  .sort()
  .map((name) => ({
    name,
    statements: readFileSync(`migrations/${name}`, "utf8")
      .split("--> statement-breakpoint")
      .map((statement) => statement.trim()),
  }));

writeFileSync("src/storage/db/bundled-migrations.json", `${JSON.stringify(migrations, null, 2)}\n`);
