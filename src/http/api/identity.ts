import { z } from "zod";
import { roleField } from "../../base/fields.ts";
import {
  createOrganization,
  deleteOrganization,
  getOrganization,
  listOrganizations,
  newOrganization,
  organizationPatch,
  organizationQuery,
  organizationRecord,
  updateOrganization,
} from "../../domain/identity/organizations.ts";
import {
  createProfile,
  deleteProfile,
  getProfile,
  listProfiles,
  newProfile,
  profilePatch,
  profileRecord,
  updateProfile,
} from "../../domain/identity/profiles.ts";
import { listRoles, roleRecord, roleUpdate, setRoleScopes } from "../../domain/identity/roles.ts";
import { administrator } from "../../guard/access.ts";
import { pageOf, pageQuery, slicePage } from "../../storage/db/paging.ts";
import { type Api, byId, endpoint } from "./endpoint.ts";

export function mountProfiles(api: Api): void {
  const all = { tag: "Profiles", path: "/profiles" };
  const one = { ...all, path: "/profiles/{id}", params: byId };
  const view = administrator("Admin.Users.View");
  const edit = administrator("Admin.Users.Edit");

  endpoint(
    api,
    { ...all, method: "get", summary: "List profiles", access: view, query: pageQuery, reply: pageOf(profileRecord) },
    ({ runtime, query }) => listProfiles(runtime, query),
  );
  endpoint(
    api,
    {
      ...all,
      method: "post",
      summary: "Create a profile",
      access: edit,
      body: newProfile,
      reply: profileRecord,
      status: 201,
    },
    ({ runtime, caller, body }) => createProfile(runtime, caller, body),
  );
  endpoint(
    api,
    { ...one, method: "get", summary: "Read a profile", access: view, reply: profileRecord },
    ({ runtime, params }) => getProfile(runtime, params.id),
  );
  endpoint(
    api,
    { ...one, method: "patch", summary: "Edit a profile", access: edit, body: profilePatch, reply: profileRecord },
    ({ runtime, caller, params, body }) => updateProfile(runtime, caller, params.id, body),
  );
  endpoint(
    api,
    { ...one, method: "delete", summary: "Delete a profile", access: edit },
    ({ runtime, caller, params }) => deleteProfile(runtime, caller, params.id),
  );
}

export function mountRoles(api: Api): void {
  const tag = "Roles";
  endpoint(
    api,
    {
      tag,
      method: "get",
      path: "/admin/roles",
      summary: "List the roles; Administrator's scopes are the catalogue",
      access: administrator("Admin.Roles.View"),
      query: pageQuery,
      reply: pageOf(roleRecord),
    },
    async ({ runtime, query }) => slicePage(await listRoles(runtime), query),
  );
  endpoint(
    api,
    {
      tag,
      method: "put",
      path: "/admin/roles/{role}",
      summary: "Set a role's scopes",
      access: administrator("Admin.Roles.Edit"),
      params: z.object({ role: roleField }),
      body: roleUpdate,
      reply: roleRecord,
    },
    ({ runtime, caller, params, body }) => setRoleScopes(runtime, caller, params.role, body.scopes),
  );
}

export function mountOrganizations(api: Api): void {
  const all = { tag: "Organizations", path: "/admin/organizations" };
  const one = { ...all, path: "/admin/organizations/{id}", params: byId };
  const view = administrator("Admin.Organizations.View");
  const edit = administrator("Admin.Organizations.Edit");

  endpoint(
    api,
    {
      ...all,
      method: "get",
      summary: "List organizations",
      access: view,
      query: organizationQuery,
      neverBlank: ["externalId", "planId"],
      reply: pageOf(organizationRecord),
    },
    ({ runtime, caller, query }) => listOrganizations(runtime, caller, query),
  );
  endpoint(
    api,
    {
      ...all,
      method: "post",
      summary: "Create an organization",
      access: edit,
      body: newOrganization,
      reply: organizationRecord,
      status: 201,
    },
    ({ runtime, caller, body }) => createOrganization(runtime, caller, body),
  );
  endpoint(
    api,
    { ...one, method: "get", summary: "Read an organization", access: view, reply: organizationRecord },
    ({ runtime, caller, params }) => getOrganization(runtime, caller, params.id),
  );
  endpoint(
    api,
    {
      ...one,
      method: "patch",
      summary: "Edit an organization",
      access: edit,
      body: organizationPatch,
      reply: organizationRecord,
    },
    ({ runtime, caller, params, body }) => updateOrganization(runtime, caller, params.id, body),
  );
  endpoint(
    api,
    { ...one, method: "delete", summary: "Delete an organization and its keys", access: edit },
    ({ runtime, caller, params }) => deleteOrganization(runtime, caller, params.id),
  );
}
