import bundled from "./bundled-migrations.json";

export interface Migration {
  name: string;
  statements: string[];
}

export const MIGRATIONS: readonly Migration[] = bundled;

// Wrangler's own table, so that `wrangler d1 migrations apply` and the Worker each see the other's work.
const CREATE_LEDGER = `CREATE TABLE IF NOT EXISTS d1_migrations (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  name TEXT UNIQUE,
  applied_at TIMESTAMP DEFAULT CURRENT_TIMESTAMP NOT NULL
)`;

async function appliedNames(database: D1Database): Promise<string[]> {
  const [, ledger] = await database.batch<{ name: string }>([
    database.prepare(CREATE_LEDGER),
    database.prepare("SELECT name FROM d1_migrations"),
  ]);
  return ledger?.results.map((row) => row.name) ?? [];
}

/** Applies what is missing. Each migration commits with its ledger row, whose unique name lets one racer win. */
export async function migrate(database: D1Database, migrations: readonly Migration[] = MIGRATIONS): Promise<void> {
  let applied = await appliedNames(database);
  for (const { name, statements } of migrations) {
    if (applied.includes(name)) continue;
    try {
      await database.batch([
        database.prepare("INSERT INTO d1_migrations (name) VALUES (?)").bind(name),
        ...statements.map((statement) => database.prepare(statement)),
      ]);
    } catch (error) {
      applied = await appliedNames(database);
      if (!applied.includes(name)) throw error;
    }
  }
}
