import { describe, expect, it } from "vitest";
import { ADMIN_IP, CLIENT_IP, times } from "../../support/client.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { startKeyward } from "../../support/worker/keyward.ts";

describe("the live feed", () => {
  async function listen(keyward, key) {
    const { webSocket } = await keyward.send(`/admin/events?access_token=${key}`, {
      ip: ADMIN_IP,
      headers: { upgrade: "websocket" },
    });
    const feed = { webSocket, events: [], closedWith: undefined };
    webSocket.addEventListener("message", ({ data }) => void feed.events.push(JSON.parse(data)));
    webSocket.addEventListener("close", ({ code }) => void Object.assign(feed, { closedWith: code }));
    webSocket.accept();
    return feed;
  }

  it("answers a heartbeat, and no other message", async () => {
    const feed = await listen(startKeyward(), MASTER_KEY);
    feed.webSocket.send("ping");
    feed.webSocket.send('{"type":"heartbeat"}');
    await expect.poll(() => feed.events).toEqual([{ type: "heartbeat" }]);
  });

  it("tells a tenant nothing of other organizations' keys", async () => {
    const keyward = startKeyward();
    const { id: organizationId } = await keyward.succeed("post", "/admin/organizations", { name: "Ours" });
    const tenant = await keyward.createKey({ role: "Administrator", organizationId });
    const feed = await listen(keyward, tenant.key);
    const [theirs, ours] = [await keyward.createKey(), await keyward.createKey({ organizationId })];
    const targets = (entries) => entries.map(({ target }) => target);
    await expect.poll(() => targets(feed.events)).toContain(ours.id);
    expect(targets(feed.events)).not.toContain(theirs.id);
    const { items } = (await keyward.as(tenant.key).get("/admin/audit")).body;
    expect(targets(items)).toEqual([ours.id, tenant.id, organizationId]);
  });

  it("carries changes, bans and failures, and closes when its key is revoked", async () => {
    const keyward = startKeyward();
    const watcher = await keyward.createKey({ role: "Administrator", scopes: ["Admin.Security.View"] });
    const [watched, root] = [await listen(keyward, watcher.key), await listen(keyward, MASTER_KEY)];
    const { id } = await keyward.createKey();
    await times(5, () => keyward.whoami("wrong"));
    const expected = [
      { action: "key.create", target: id },
      { action: "ban.automatic", target: CLIENT_IP },
      { type: "failures", ip: CLIENT_IP },
    ];
    await expect
      .poll(() => watched.events, { timeout: 15_000 })
      .toEqual(expect.arrayContaining(expected.map((event) => expect.objectContaining(event))));

    await keyward.succeed("delete", `/admin/api-keys/${watcher.id}`);
    await expect
      .poll(() => [watched.closedWith, root.events.at(-1).action], { timeout: 15_000 })
      .toEqual([1008, "key.revoke"]);
    expect(watched.events.map(({ action }) => action)).not.toContain("key.revoke");
    expect(root.closedWith).toBeUndefined();
  });
});
