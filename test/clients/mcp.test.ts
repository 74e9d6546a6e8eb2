import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import { it } from "vitest";
import { expectClientToCope, followRecipe } from "./support/recipe.ts";

/** It keeps sessions, so Mcp-Session-Id must pass both ways. */
function mcpServer(pause) {
  const sessions = new Map();
  async function newSession() {
    const server = new McpServer({ name: "stand-in", version: "1" });
    server.registerTool("greet", {}, () => ({ content: [{ type: "text", text: "hello" }] }));
    const transport = new StreamableHTTPServerTransport({
      sessionIdGenerator: () => crypto.randomUUID(),
      onsessioninitialized: (id) => sessions.set(id, transport),
    });
    await server.connect(transport);
    return transport;
  }
  return async (request, response) => {
    // The client opens its GET stream in the background, so that one is neither counted nor delayed.
    if (request.method !== "GET") await pause(request);
    if (request.headers.authorization !== "Bearer origin-token") return response.writeHead(401).end();
    await (sessions.get(request.headers["mcp-session-id"]) ?? (await newSession())).handleRequest(request, response);
  };
}

it("@modelcontextprotocol/sdk calls a tool, and shows each refusal's reason at once", async () => {
  const keyward = await followRecipe("mcp-server", mcpServer, { MCP_SERVER_TOKEN: "origin-token" });
  async function greet(key) {
    const client = new Client({ name: "test", version: "1" });
    const transport = new StreamableHTTPClientTransport(new URL(`${keyward.edgeOrigin}/mcp`), {
      requestInit: { headers: { Authorization: `Bearer ${key}` } },
    });
    try {
      await client.connect(transport);
      const { content } = await client.callTool({ name: "greet" });
      await transport.terminateSession();
      return content[0].text;
    } finally {
      await client.close();
    }
  }
  await expectClientToCope(keyward, greet, { keyFields: { scopes: ["mcp.use"] } });
});
