export interface KeyFileProblem {
  /** As a spreadsheet numbers it; in JSON, the record's position from 1. */
  row?: number;
  /** As the file spells it. */
  column?: string;
  message: string;
}

export function describeProblem({ row, column, message }: KeyFileProblem): string {
  const place = [row !== undefined && `row ${row}`, column !== undefined && `column ${column}`].filter(Boolean);
  return place.length > 0 ? `${place.join(", ")}: ${message}` : message;
}

const MOST_DESCRIBED = 20;

/** Every fault found in a file. The message lists the first few. */
export class KeyFileError extends Error {
  override readonly name = "KeyFileError";
  readonly problems: KeyFileProblem[];

  constructor(problems: KeyFileProblem[]) {
    const lines = problems.slice(0, MOST_DESCRIBED).map(describeProblem);
    if (problems.length > MOST_DESCRIBED) lines.push(`and ${problems.length - MOST_DESCRIBED} more`);
    super(lines.join("\n"));
    this.problems = problems;
  }
}

export function refuseFile(message: string, row?: number): never {
  throw new KeyFileError([{ ...(row !== undefined && { row }), message }]);
}

/** A fault in one value. Whoever catches it knows the row and the column. */
export class BadValue extends Error {}
