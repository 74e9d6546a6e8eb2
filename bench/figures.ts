export const rounded = (value: number): number => (value < 1000 ? Number(value.toPrecision(3)) : Math.round(value));

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return ((sorted[(sorted.length - 1) >> 1] ?? 0) + (sorted[sorted.length >> 1] ?? 0)) / 2;
}
