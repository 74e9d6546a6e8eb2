// Turns the OpenAPI description into the client's types. openapi-typescript would, but it needs TypeScript 5.

interface Schema {
  $ref?: string;
  type?: string | string[];
  enum?: unknown[];
  anyOf?: Schema[];
  oneOf?: Schema[];
  allOf?: Schema[];
  items?: Schema;
  properties?: Record<string, Schema>;
  required?: string[];
  additionalProperties?: Schema | boolean;
  description?: string;
}

interface Content {
  content?: Record<string, { schema: Schema }>;
}

interface Operation {
  parameters?: { name: string; in: string; required?: boolean; schema: Schema }[];
  requestBody?: Content;
  responses: Record<string, Content>;
}

export interface OpenApiDocument {
  paths: Record<string, Record<string, Operation>>;
  components: { schemas: Record<string, Schema> };
}

export const CLIENT_TYPES_FILE = "src/client/openapi.ts";

function block(members: string[]): string {
  return `{\n${members.join("\n").replace(/^/gm, "  ")}\n}`;
}

function objectType({ properties = {}, required = [], additionalProperties = true }: Schema): string {
  const members = Object.entries(properties).map(([name, schema]) => {
    const comment = schema.description ? `/** ${schema.description.replaceAll("*/", "*\\/")} */\n` : "";
    const key = /^[a-z_]\w*$/i.test(name) ? name : JSON.stringify(name);
    return `${comment}${key}${required.includes(name) ? "" : "?"}: ${typeOf(schema)};`;
  });
  if (members.length > 0) return block(members);
  if (additionalProperties === false) return "Record<string, never>";
  return `Record<string, ${additionalProperties === true ? "unknown" : typeOf(additionalProperties)}>`;
}

function typeOf(schema: Schema): string {
  const { $ref, type, allOf, anyOf = schema.oneOf } = schema;
  if ($ref) return `Schemas["${$ref.split("/").at(-1)}"]`;
  if (schema.enum) return schema.enum.map((value) => JSON.stringify(value)).join(" | ");
  if (anyOf) return anyOf.map(typeOf).join(" | ");
  if (allOf) return allOf.map((part) => `(${typeOf(part)})`).join(" & ");
  if (Array.isArray(type)) return type.map((one) => typeOf({ ...schema, type: one })).join(" | ");
  if (type === "array") return `Array<${typeOf(schema.items ?? {})}>`;
  if (type === "object") return objectType(schema);
  return type === "integer" ? "number" : (type ?? "unknown");
}

function parametersType({ parameters = [] }: Operation, place: string): string | undefined {
  const found = parameters.filter((parameter) => parameter.in === place);
  if (found.length === 0) return undefined;
  // An address can only spell a boolean out.
  const asGiven = (schema: Schema): Schema =>
    String(schema.enum) === "true,false" ? { type: "boolean", description: schema.description } : schema;
  return objectType({
    properties: Object.fromEntries(found.map(({ name, schema }) => [name, asGiven(schema)])),
    required: found.filter(({ required }) => required).map(({ name }) => name),
  });
}

function contentType({ content }: Content = {}): string | undefined {
  const schema = content?.["application/json"]?.schema;
  return schema && typeOf(schema);
}

function operationType(operation: Operation): string {
  const parts = {
    params: parametersType(operation, "path"),
    query: parametersType(operation, "query"),
    body: contentType(operation.requestBody),
    reply: contentType(Object.values(operation.responses)[0]),
  };
  return block(Object.entries(parts).map(([name, type = "undefined"]) => `${name}: ${type};`));
}

export function clientTypes({ paths, components }: OpenApiDocument): string {
  const schemas = Object.entries(components.schemas).map(([name, schema]) => `${name}: ${typeOf(schema)};`);
  const operations = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(
      ([method, operation]) => `"${method.toUpperCase()} ${path}": ${operationType(operation)};`,
    ),
  );
  return `// Written by \`npm run openapi\` from docs/openapi.json. Do not edit.

export interface Schemas ${block(schemas)}

export interface Operations ${block(operations)}
`;
}
