import type { BuiltInScope } from "../../../base/access.ts";
import type { PageContext } from "../../ui/page-context.ts";
import { LinkButton } from "../../ui/parts.tsx";
import type { Column } from "../../ui/table.tsx";
import { href } from "../web/paths.ts";

interface Controls {
  /** Names the row to a screen reader. */
  about: string;
  edit: string;
  remove?: string;
}

/** The usual addresses of a row's edit and delete pages. */
export function controlsAt(path: string, about: string): Controls {
  return { about, edit: href(`${path}/edit`), remove: href(`${path}/delete`) };
}

/** A column of Edit and Delete links, or no column for a caller without the scope. */
export function rowControls<Row>({ may }: PageContext, scope: BuiltInScope, of: (row: Row) => Controls): Column<Row>[] {
  const cell = (row: Row) => {
    const { about, edit, remove } = of(row);
    return (
      <>
        <LinkButton kind="small" about={about} to={edit}>
          Edit
        </LinkButton>
        {remove && (
          <LinkButton kind="small danger" about={about} to={remove}>
            Delete
          </LinkButton>
        )}
      </>
    );
  };
  return may(scope) ? [{ label: "Actions", kind: "controls", cell }] : [];
}
