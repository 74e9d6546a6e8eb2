import { customerOn, MONTHLY } from "../../support/customers.ts";
import { KEY_SCOPES, openPortal } from "../../support/portal.ts";
import { start } from "../console/support.ts";

/** A customer on a plan, a backend's key that can mint links, and a way to open the customer's portal with it. */
export async function setUp({ settings, plan = { quota: MONTHLY(100) }, minter: minterFields } = {}) {
  const keyward = start(settings);
  const customer = await customerOn(keyward, plan, { name: "First key" });
  const scopes = [...KEY_SCOPES, "orders.read", "orders.write"];
  const minter = await keyward.createKey({ name: "Backend", role: "Administrator", scopes, ...minterFields });
  const open = (terms = {}) => openPortal(keyward, { organizationId: customer.id, ...terms }, minter.key);
  const keys = async () => (await keyward.succeed("get", `/admin/api-keys?organizationId=${customer.id}`)).items;
  return { keyward, customer, minter, open, keys };
}
