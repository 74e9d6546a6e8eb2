import { expect, test } from "vitest";
import { startWithWebhooks } from "../../domain/webhooks/support.ts";
import { adminKey, signedIn, textOf } from "./support.ts";

const [VIEW, EDIT, AUDIT] = ["Admin.Settings.View", "Admin.Settings.Edit", "Admin.Security.View"];

test("the webhook pages follow the API's access rules", async () => {
  const keyward = startWithWebhooks();
  const hook = await keyward.addWebhook(["quota.low"]);
  const { id: deliveryId } = await keyward.succeed("post", `${hook.path}/test`);
  const own = `/webhooks/${hook.id}`;
  const reading = ["/webhooks", own, `${own}/delivery?deliveryId=${deliveryId}`];
  const forms = ["/webhooks/new", `${own}/edit`, `${own}/delete`];
  const statuses = async (tab) => {
    const posts = [...forms, `${own}/test`, `${own}/resend?deliveryId=${deliveryId}`];
    const replies = await Promise.all([
      ...[...reading, ...forms].map((path) => tab.get(path)),
      ...posts.map((path) => tab.post(path, { url: hook.url, events: "*" })),
    ]);
    return replies.map(({ status }) => status);
  };
  const { id: organizationId } = await keyward.succeed("post", "/admin/organizations", { name: "Acme" });
  const tenant = await keyward.createKey({ role: "Administrator", scopes: [VIEW, EDIT, AUDIT], organizationId });
  for (const key of [tenant.key, await adminKey(keyward, [VIEW, EDIT])]) {
    expect(await statuses(await signedIn(keyward, key))).toEqual(Array(11).fill(403));
  }

  const viewer = await signedIn(keyward, await adminKey(keyward, [VIEW, AUDIT]));
  expect(await statuses(viewer)).toEqual([200, 200, 200, ...Array(8).fill(403)]);
  expect(textOf(await viewer.get(own))).not.toMatch(/Send a test|Send again|Edit|Delete/);
  for (const query of ["", "?deliveryId=2", "?deliveryId=x"]) {
    expect((await viewer.get(`${own}/delivery${query}`)).status).toBe(404);
  }
  expect(hook.requests).toHaveLength(1);
});
