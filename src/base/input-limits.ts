const KB = 1024;

export const SHORTEST_SALT = 16;

export const INPUT_LIMITS = {
  adminBodyBytes: 256 * KB,
  importBodyBytes: 2048 * KB,
  checkedBodyBytes: 1024 * KB,
  credentialLength: 4 * KB,
  metaBytes: 4 * KB,
  metaDepth: 8,
  scopes: 200,
  /** The names in one key's default scopes. They reach the upstream in a header, and headers end at 128 KB. */
  defaultScopesLength: 128 * KB,
  /** The same over one import: as much as 1,000 keys can name. */
  defaultScopesPerCallLength: 26_000_000,
  /** Isolates read the catalogue as one value, which D1 limits to 2 MB. */
  catalogue: 10_000,
  keyRanges: 100,
  pageSize: 200,
  policyRules: 1000,
  ipRules: 10_000,
  importRecords: 1000,
  pathLength: 16 * KB,
  /** A path's length, times the number of ways in which servers could spell it. */
  pathSpellingsLength: 128 * KB,
  /** A path of Keyward's own. */
  ownPathLength: 1 * KB,
  /** All the provider configs that the policy injects, as stored. Every isolate holds them. */
  injectedBytes: 4096 * KB,
  /** One cost or one purchase of credits, so that sums stay exact. */
  units: 1_000_000_000_000,
  formFields: 2000,
  fileColumns: 100,
} as const;
