/** Computes a value once per object, and lets it go when that object goes. */
export function memoize<Key extends object, Value>(compute: (key: Key) => Value): (key: Key) => Value {
  const values = new WeakMap<Key, Value>();
  return (key) => {
    let value = values.get(key);
    if (value === undefined) {
      value = compute(key);
      values.set(key, value);
    }
    return value;
  };
}

/** For lookups in a list that outlives one request. */
export const setOf = memoize((items: readonly string[]): ReadonlySet<string> => new Set(items));
