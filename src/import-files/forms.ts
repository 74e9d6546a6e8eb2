// Ways of printing a table that can cut, wrap or pad its values. They are not read, but the advice says what to do.

const HEAD_LENGTH = 20_000;

const AS_CSV = {
  sqlite: "sqlite3 -header -csv DATABASE QUERY",
  psql: "psql --csv -c QUERY",
  mysql: "mysql --batch -e QUERY",
};
const ANY_SHELL = `Export it with ${AS_CSV.sqlite}, ${AS_CSV.psql} or ${AS_CSV.mysql}.`;

const FORMS: [sign: RegExp, advice: string][] = [
  [
    /^ ?[┌╭╔├─═][─═]{2}/m,
    `This is a table drawn in a box for a terminal, which can wrap or cut long values. ${ANY_SHELL}`,
  ],
  [
    /^-{2,}(?: +-{2,})+ *$/m,
    `This is a fixed-width report, which can cut long values. In SQL Server Management Studio, use Results to Grid, then Save Results As CSV with column headers. For SQLite, run ${AS_CSV.sqlite}.`,
  ],
  [
    /^(?:-\[ RECORD 1 \]|\*{5,} 1\. row \*| *\w*(?:hash|key)\w{0,9} = \S)/im,
    `This lists one field to a line. ${ANY_SHELL}`,
  ],
  [/^(?:INSERT INTO|CREATE TABLE|COPY \S+ \()/m, `This is an SQL dump. Load it into a database. ${ANY_SHELL}`],
  [/^_format_version:/m, "This is Kong's configuration in YAML. Export it with deck gateway dump --format json."],
  [/^\s*<[?!a-z]/i, "This is HTML or XML. Export the table as CSV or JSON."],
  // A row whose cells are empty but for the end of a hash.
  [
    /^\|(?: +\|)* [\da-f]{1,63} +\|(?: +\|)*$/m,
    `This table's long values are wrapped over several lines. ${ANY_SHELL}`,
  ],
];

/** For a text that could not be read. */
export function adviceOnForm(text: string): string | undefined {
  const head = text.slice(0, HEAD_LENGTH);
  return FORMS.find(([sign]) => sign.test(head))?.[1];
}
