// The SQL behind each kind of fact. A statement serves all the queries of its kind.
import { eq, inArray } from "drizzle-orm";
import { cacheKeyOf, type Fact, type FactQuery } from "../facts.ts";
import type { Runtime } from "../runtime.ts";
import { listed } from "./bulk.ts";
import type { Statement } from "./client.ts";
import { consoleSessions, organizations, portalSessions, profiles, roles } from "./schema.ts";
import {
  copiesQuery,
  decidingCopy,
  markPresented,
  type SecretRow,
  selectByHash,
  toKnownSecret,
} from "./stored-secrets.ts";

/** Each fact that was found, with the id that it was asked for by. */
type Found = [id: string, fact: Fact][];

interface KindQuery {
  statement: Statement;
  found(rows: unknown): Found | Promise<Found>;
}

/** Ties `found` to the statement's row type. */
function kindQuery<Rows>(
  statement: Statement & PromiseLike<Rows>,
  found: (rows: Rows) => Found | Promise<Found>,
): KindQuery {
  return { statement, found: found as KindQuery["found"] };
}

async function secretsFound(runtime: Runtime, ids: string[], rows: (SecretRow | undefined)[]): Promise<Found> {
  await markPresented(
    runtime,
    rows.filter((row) => row !== undefined),
  );
  return rows.flatMap((row, index): Found => (row ? [[ids[index] as string, toKnownSecret(row)]] : []));
}

async function queryFor(runtime: Runtime, kind: FactQuery["kind"], queries: FactQuery[]): Promise<KindQuery> {
  const { db } = runtime;
  const ids = queries.map(({ id }) => id);
  switch (kind) {
    case "key": {
      const keys = queries.filter((query) => query.kind === kind);
      const { statement, copiesIn } = await copiesQuery(runtime, keys);
      return kindQuery(statement, async (rows) => secretsFound(runtime, ids, (await copiesIn(rows)).map(decidingCopy)));
    }
    case "secret":
      return kindQuery(selectByHash(db, ids), (rows) =>
        secretsFound(
          runtime,
          rows.map(({ secret }) => secret.hash),
          rows,
        ),
      );
    case "profile": {
      const statement = db
        .select({ profile: profiles, roleScopes: roles.scopes })
        .from(profiles)
        .leftJoin(roles, eq(roles.role, profiles.role))
        .where(inArray(profiles.externalId, listed(ids)));
      return kindQuery(statement, (rows) =>
        rows.map(({ profile, roleScopes }) => [profile.externalId ?? "", { ...profile, roleScopes: roleScopes ?? [] }]),
      );
    }
    case "session": {
      const statement = db
        .select()
        .from(consoleSessions)
        .where(inArray(consoleSessions.hash, listed(ids)));
      return kindQuery(statement, (rows) => rows.map(({ hash, ...session }) => [hash, session]));
    }
    case "portal": {
      const { enabled, planId } = organizations;
      const statement = db
        .select({ session: portalSessions, organization: { enabled, planId } })
        .from(portalSessions)
        .leftJoin(organizations, eq(organizations.id, portalSessions.organizationId))
        .where(inArray(portalSessions.hash, listed(ids)));
      return kindQuery(statement, (rows) =>
        rows.map(({ session: { hash, kind, minter, expiresAt, ended, ...terms }, organization }) => [
          hash,
          { kind, minter, expiresAt, ended, terms, organization },
        ]),
      );
    }
  }
}

/** The statements to put in a batch, and the step that turns their results into facts by cache key. */
export async function factStatements(runtime: Runtime, queries: FactQuery[]) {
  const groups = [...Map.groupBy(queries, ({ kind }) => kind)];
  const parts = await Promise.all(
    groups.map(async ([kind, group]) => ({ kind, ...(await queryFor(runtime, kind, group)) })),
  );
  return {
    statements: parts.map(({ statement }) => statement),
    async factsIn(results: unknown[]): Promise<Map<string, Fact>> {
      const facts = new Map<string, Fact>();
      for (const [index, { kind, found }] of parts.entries()) {
        for (const [id, fact] of await found(results[index])) facts.set(cacheKeyOf({ kind, id }), fact);
      }
      return facts;
    },
  };
}
