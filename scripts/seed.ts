// SQL that fills a prepared database to the sizes that Keyward is meant to hold. For tests and the benchmark.

function series(count: number): string {
  return `with recursive series(n) as (select 1 union all select n + 1 from series where n < ${count})`;
}

/** Imported keys named "Seeded 1" and so on, whose secrets nobody has. */
export function seedKeys(count: number, organizationId: string | null = null): string[] {
  const id = "printf('seed%08d', n)";
  const organization = organizationId === null ? "null" : `'${organizationId}'`;
  return [
    `insert into api_keys (id, name, folded_name, prefix, role, scopes, owner_id, created_by, organization_id, enabled, allowed_ips, created_at)
     ${series(count)} select ${id}, 'Seeded ' || n, 'seeded ' || n, '', 'Consumer', '[]', 'owner', 'bootstrap', ${organization}, 1, '[]', n from series`,
    `insert into key_secrets (hash, key_id, scheme) ${series(count)} select lower(hex(randomblob(32))), ${id}, 'sha256' from series`,
  ];
}

/** Deny rules for the single addresses 2001:db8::1 and up. Isolates see them at the next change to any rule. */
export function seedIpRules(count: number): string {
  const ordinal = "printf('620010db8%024x', n)";
  return `insert into ip_rules (id, action, cidr, first, last, enabled, created_at)
    ${series(count)} select printf('seed%08d', n), 'deny', printf('2001:db8::%x', n), ${ordinal}, ${ordinal}, 1, n from series`;
}
