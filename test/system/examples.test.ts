import { expect, it, onTestFinished } from "vitest";
import { bundle, keywardWorker, launch, originOf, worker } from "../../scripts/workerd.ts";
import { times } from "../support/client.ts";
import { clientAt, deploy, scratchFolder } from "../support/node/deployment.ts";
import { SECRETS } from "../support/secrets.ts";

it("the Hono example guards its own routes and serves the admin API", async () => {
  const settings = { ...SECRETS, ENVIRONMENT: "development", CACHE_LEASE_MS: "100" };
  const miniflare = await launch([keywardWorker("app", bundle("examples/hono-app/index.ts"), settings)]);
  onTestFinished(() => miniflare.dispose());
  const app = clientAt(await originOf(miniflare, "app"));
  const [reader, writer] = [await app.createKey(), await app.createKey({ role: "Curator", scopes: ["orders.write"] })];
  const statuses = async (key) => [
    (await app.as(key).get("/orders")).status,
    (await app.as(key).post("/orders")).status,
    (await app.as(key).delete("/orders/1")).status,
  ];

  expect([await statuses(undefined), await statuses(reader.key), await statuses(writer.key)]).toEqual([
    [401, 401, 401],
    [200, 403, 403],
    [200, 201, 204],
  ]);
  expect((await app.as(writer.key).post("/orders")).body).toEqual({ createdBy: writer.id });
  await app.succeed("delete", `/admin/api-keys/${writer.id}`);
  expect(await statuses(writer.key)).toEqual([401, 401, 401]);
});

it("the RPC example verifies keys through a service binding, as a server that must show its own", async () => {
  const storage = scratchFolder();
  const first = await deploy({}, { storage });
  const [server, reader, other] = await Promise.all(
    [["Keys.Verify"], ["reports.read"], []].map((scopes) => first.createKey({ scopes })),
  );
  await first.stop();

  const script = bundle("examples/verify-rpc/index.ts");
  const caller = (name, { key }) =>
    worker(name, script, {
      bindings: { KEYWARD_SERVER_KEY: key },
      serviceBindings: { KEYWARD: { name: "keyward", entrypoint: "Verifier" } },
    });
  const { miniflare } = await deploy(
    {},
    { storage, workers: [caller("reports", server), caller("unentitled", reader)] },
  );
  const reports = clientAt(await originOf(miniflare, "reports"));

  expect((await reports.as(reader.key).get("/")).body).toEqual({ report: "All is well.", for: "owner" });
  expect((await reports.as(other.key).get("/")).body).toEqual({ code: "forbidden" });
  await times(5, () => reports.as("wrong").get("/"));
  expect((await reports.as(reader.key).get("/")).body).toEqual({ code: "ip_banned" });
  expect((await reports.as(reader.key, "192.0.2.1").get("/")).status).toBe(200);
  expect(
    (
      await clientAt(await originOf(miniflare, "unentitled"))
        .as(reader.key, "192.0.2.1")
        .get("/")
    ).status,
  ).toBe(500);
});
