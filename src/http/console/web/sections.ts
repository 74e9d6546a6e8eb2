import type { BuiltInScope } from "../../../base/access.ts";
import { holdsScope, type Principal } from "../../../base/principal.ts";
import { KEY_ICON } from "../../ui/assets/index.ts";

export interface Section {
  group: "Customers" | "Traffic" | "Access" | "System";
  path: string;
  title: string;
  /** A caller needs them all. */
  scopes: BuiltInScope[];
  /** Closed to a caller inside an organization. */
  operatorsOnly?: boolean;
  /** An SVG path on a 24 by 24 grid. */
  icon: string;
}

/** Open to all who can sign in. Each of its parts has its own scope. */
export const OVERVIEW = { path: "", title: "Overview", icon: "M4 4h7v9H4zM15 4h5v5h-5zM15 13h5v7h-5zM4 17h7v3H4z" };

const SECTIONS: Section[] = [
  { group: "Customers", path: "/keys", title: "Keys", scopes: ["Admin.ApiKeys.View"], icon: KEY_ICON },
  {
    group: "Customers",
    path: "/organizations",
    title: "Organizations",
    scopes: ["Admin.Organizations.View"],
    icon: "M5 21V3h10v18M15 9h4v12M3 21h18M9 8h2M9 12h2M9 16h2",
  },
  {
    group: "Customers",
    path: "/plans",
    title: "Plans",
    scopes: ["Admin.Settings.View"],
    icon: "M3 4h9l9 9-8 8-10-9zM8 9h.01",
  },
  {
    group: "Customers",
    path: "/usage",
    title: "Usage",
    scopes: ["Admin.ApiKeys.View"],
    icon: "M4 4v16h16M9 16v-4M14 16V7M19 16v-6",
  },
  {
    group: "Traffic",
    path: "/requests",
    title: "Requests",
    scopes: ["Admin.Security.View"],
    icon: "M4 8h16M16 4l4 4-4 4M20 16H4M8 12l-4 4 4 4",
  },
  {
    group: "Traffic",
    path: "/security",
    title: "Security",
    scopes: ["Admin.Security.View"],
    icon: "M12 3 4 6v6c0 4 3 7.5 8 9 5-1.5 8-5 8-9V6z",
  },
  {
    group: "Access",
    path: "/policy",
    title: "Policy",
    scopes: ["Admin.Settings.View"],
    icon: "M3 5h18l-7 8v6l-4 2v-8z",
  },
  {
    group: "Access",
    path: "/ip-rules",
    title: "IP rules",
    scopes: ["Admin.Security.View"],
    icon: "M21 12a9 9 0 1 1-18 0 9 9 0 0 1 18 0M3 12h18M12 3c-5 5-5 13 0 18 5-5 5-13 0-18",
  },
  {
    group: "Access",
    path: "/profiles",
    title: "Profiles",
    scopes: ["Admin.Users.View"],
    icon: "M16 8a4 4 0 1 1-8 0 4 4 0 0 1 8 0M4 21c1-8 15-8 16 0",
  },
  {
    group: "Access",
    path: "/roles",
    title: "Roles",
    scopes: ["Admin.Roles.View"],
    icon: "M12 3 3 8l9 5 9-5zM3 12l9 5 9-5M3 16l9 5 9-5",
  },
  {
    group: "System",
    path: "/webhooks",
    title: "Webhooks",
    scopes: ["Admin.Settings.View", "Admin.Security.View"],
    operatorsOnly: true,
    icon: "M21 3 3 10l7 4 4 7zM21 3 10 14",
  },
  {
    group: "System",
    path: "/provider-configs",
    title: "Provider configs",
    scopes: ["Admin.Settings.View"],
    icon: "M5 11h14v10H5zM8 11V7a4 4 0 0 1 8 0v4",
  },
  {
    group: "System",
    path: "/audit",
    title: "Audit log",
    scopes: ["Admin.Security.View"],
    icon: "M5 3h14v18H5zM9 8h6M9 12h6M9 16h3",
  },
];

export function sectionsFor(principal: Principal): Section[] {
  return SECTIONS.filter(
    ({ scopes, operatorsOnly }) =>
      scopes.every((scope) => holdsScope(principal, scope)) && !(operatorsOnly && principal.organizationId !== null),
  );
}
