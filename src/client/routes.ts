// What each route takes and gives, so that a wrong method, path or field in the client is a type error.
import type { Operations } from "./openapi.ts";

/** A method and a path, such as `GET /profiles/{id}`. */
export type Route = keyof Operations;

/** The API also takes a list as one string, or as null. The client's types offer only the array. */
export type WithArrays<Fields> = {
  [Name in keyof Fields]: unknown extends Fields[Name]
    ? unknown
    : string[] extends Fields[Name]
      ? string[]
      : Fields[Name];
};

export type QueryOf<R extends Route> = Operations[R]["query"];
export type BodyOf<R extends Route> = WithArrays<Operations[R]["body"]>;
export type ReplyOf<R extends Route> = Operations[R]["reply"];

/** Forbidden where the route has no such part, and optional where all its fields are. */
type Part<Name extends string, Fields> = [Fields] extends [undefined]
  ? { [_ in Name]?: never }
  : Partial<Fields> extends Fields
    ? { [_ in Name]?: Fields }
    : { [_ in Name]: Fields };

export type InputOf<R extends Route> = Part<"params", Operations[R]["params"]> &
  Part<"query", QueryOf<R>> &
  Part<"body", Operations[R]["body"]>;

/** A function's last argument, which may be left out if all its fields may. */
export type LastArgument<Fields> = Partial<Fields> extends Fields ? [fields?: Fields] : [fields: Fields];

/** The routes that answer a page at a time. */
export type ListRoute = { [R in Route]: ReplyOf<R> extends { nextCursor: string | null } ? R : never }[Route];
export type FilterOf<R extends ListRoute> = Omit<QueryOf<R>, "limit" | "cursor">;
export type ItemOf<R extends ListRoute> = ReplyOf<R>["items"][number];
