import { Brand, Icon } from "../../ui/document.tsx";
import { usePageContext } from "../../ui/page-context.ts";
import { href } from "../web/paths.ts";
import { OVERVIEW, type Section } from "../web/sections.ts";

const SEARCH_ICON = "M17 10.5a6.5 6.5 0 1 1-13 0 6.5 6.5 0 0 1 13 0M15.2 15.2 20 20";

export function TopBar() {
  return (
    <header class="topbar">
      <Brand />
      <search aria-label="Console">
        <form class="site-search" method="get" action={href("/search")}>
          <Icon path={SEARCH_ICON} />
          <input
            type="search"
            name="q"
            aria-label="Search the console"
            placeholder="Name, key prefix, address or request id"
            autocomplete="off"
            maxlength={256}
            required
          />
        </form>
      </search>
      <button type="button" class="button" popovertarget="menu">
        Menu
      </button>
    </header>
  );
}

export function Sidebar({ sections, current }: { sections: Section[]; current?: Section }) {
  const { caller, zone, context } = usePageContext();
  const link = ({ path, icon, title }: Pick<Section, "path" | "icon" | "title">, isCurrent: boolean) => (
    <a href={href(path)} aria-current={isCurrent ? "page" : undefined}>
      <Icon path={icon} />
      {title}
    </a>
  );
  return (
    <aside class="sidebar" id="menu" popover="auto" aria-label="Menu">
      <nav aria-label="Console">
        {link(OVERVIEW, context.path === href(OVERVIEW.path))}
        {[...Map.groupBy(sections, ({ group }) => group)].map(([group, members]) => (
          <>
            <p>{group}</p>
            {members.map((section) => link(section, section === current))}
          </>
        ))}
      </nav>
      <div class="account">
        <p>
          <strong title={caller.principal.name}>{caller.principal.name}</strong>
          <small>Times in {zone.name}</small>
        </p>
        {caller.principal.sessionHash && (
          <form method="post" action={href("/sign-out")}>
            <button type="submit" class="button small">
              Sign out
            </button>
          </form>
        )}
      </div>
    </aside>
  );
}
