import type { BuiltInScope } from "../../../base/access.ts";
import { holdsScope, type Principal } from "../../../base/principal.ts";
import { KEY_ICON } from "../../ui/assets/index.ts";

export interface Section {
  path: string;
  title: string;
  scope: BuiltInScope;
  /** An SVG path on a 24 by 24 grid. */
  icon: string;
}

const SECTIONS: Section[] = [
  { path: "/keys", title: "Keys", scope: "Admin.ApiKeys.View", icon: KEY_ICON },
  {
    path: "/security",
    title: "Security",
    scope: "Admin.Security.View",
    icon: "M12 3 4 6v6c0 4 3 7.5 8 9 5-1.5 8-5 8-9V6z",
  },
  {
    path: "/ip-rules",
    title: "IP rules",
    scope: "Admin.Security.View",
    icon: "M21 12a9 9 0 1 1-18 0 9 9 0 0 1 18 0M3 12h18M12 3c-5 5-5 13 0 18 5-5 5-13 0-18",
  },
  { path: "/policy", title: "Policy", scope: "Admin.Settings.View", icon: "M3 5h18l-7 8v6l-4 2v-8z" },
  {
    path: "/profiles",
    title: "Profiles",
    scope: "Admin.Users.View",
    icon: "M16 8a4 4 0 1 1-8 0 4 4 0 0 1 8 0M4 21c1-8 15-8 16 0",
  },
  { path: "/roles", title: "Roles", scope: "Admin.Roles.View", icon: "M12 3 3 8l9 5 9-5zM3 12l9 5 9-5M3 16l9 5 9-5" },
  {
    path: "/organizations",
    title: "Organizations",
    scope: "Admin.Organizations.View",
    icon: "M5 21V3h10v18M15 9h4v12M3 21h18M9 8h2M9 12h2M9 16h2",
  },
  {
    path: "/provider-configs",
    title: "Provider configs",
    scope: "Admin.Settings.View",
    icon: "M5 11h14v10H5zM8 11V7a4 4 0 0 1 8 0v4",
  },
  { path: "/audit", title: "Audit log", scope: "Admin.Security.View", icon: "M5 3h14v18H5zM9 8h6M9 12h6M9 16h3" },
];

export function sectionsFor(principal: Principal): Section[] {
  return SECTIONS.filter(({ scope }) => holdsScope(principal, scope));
}
