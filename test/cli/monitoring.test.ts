import { expect, it } from "vitest";
import { runDocs, succeed } from "../support/node/command.ts";
import { serveOnLoopback } from "../support/node/deployment.ts";
import { failure, session } from "./support.ts";

it("the commands in docs/cli.md manage a webhook, and a receiver's failure is the command's", async () => {
  const { cli, json, options } = await session();
  const { origin } = await serveOnLoopback(({ url }, response) =>
    response.writeHead(url === "/down" ? 500 : 200).end(),
  );
  const output = await runDocs("cli.md", "Webhooks", { env: { ...options.env, RECEIVER_URL: origin } });
  expect(output).toMatch(/^whsec_\S+$.*^succeeded +true$.* \* +http:/ms);

  const [sample] = (await json("webhooks", "deliveries", origin)).slice(-1);
  const { id } = await json("webhooks", "edit", origin, "--to", `${origin}/down`);
  expect(await cli("webhooks", "resend", id, "--delivery", sample.id)).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/^status +500$/m),
  });
  expect(await cli("webhooks", "show", origin)).toEqual(failure(1, /No webhook has this URL/));
  await json("webhooks", "create", `${origin}/down`, "--events", "quota.low");
  expect(await cli("webhooks", "disable", `${origin}/down`)).toEqual(failure(2, /2 webhooks have this URL/));
  expect(await json("webhooks", "delete", id, "--yes")).toEqual({ deleted: id });
});

it("says why a call failed, from its request id or its key's name", async () => {
  const { cli, json, createKey, as, succeed: call } = await session();
  const { key } = await createKey({ name: "Curious" });
  const requestId = (await as(key).get("/admin/audit")).headers.get("x-request-id");
  await expect.poll(async () => (await call("get", "/keyward/requests")).total, { interval: 500 }).toBe(1);
  expect(await succeed(cli("requests", requestId))).toMatch(/^detail .*Administrator/m);
  expect(await json("requests", "--key", "curious", "--status", "403")).toMatchObject([{ requestId }]);
  expect(await succeed(cli("requests", "--code", "ip_banned"))).toMatch(/^No entries/);
});

it("the overview names what needs attention", async () => {
  const { cli, createKey } = await session();
  await createKey({ name: "Short-lived", expiresAt: new Date(Date.now() + 3_600_000).toISOString() });
  expect(await succeed(cli("overview"))).toMatch(/^requests .*^Keys about to expire$.* Short-lived$/ms);
});

it("an empty name, as an unset variable gives, is an error and does not list every customer's data", async () => {
  const { cli } = await session();
  for (const option of ["--key", "--organization", "--by"])
    expect(await cli("audit", option, "")).toEqual(failure(1, /has the name or id ""/));
  expect(await cli("usage", "--organization", "", "--csv")).toEqual(failure(2, /organizationId: is blank/));
});
