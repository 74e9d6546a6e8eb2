import type { BatchItem } from "drizzle-orm/batch";
import { type DrizzleD1Database, drizzle } from "drizzle-orm/d1";
import { memoize } from "../../base/memoize.ts";

export type Database = DrizzleD1Database;
export type Statement = BatchItem<"sqlite">;

export const databaseOf = memoize((binding: D1Database): Database => drizzle(binding));
