export const PER_MINUTE = (limit) => ({ limit, windowSeconds: 60 });
export const MONTHLY = (limit) => ({ limit, period: "month" });

/** Saves a plan, and makes an organization on it with one key. */
export async function customerOn(keyward, plan = {}, keyFields = {}) {
  const { id: planId = "pro", ...fields } = plan;
  await keyward.succeed("put", `/keyward/plans/${planId}`, { name: "Pro", rateLimit: PER_MINUTE(1000), ...fields });
  const { id } = await keyward.succeed("post", "/admin/organizations", { name: "Acme", planId });
  const addKey = (more = {}) => keyward.createKey({ organizationId: id, ...more });
  const { key, id: keyId } = await addKey(keyFields);
  return {
    id,
    key,
    keyId,
    addKey,
    me: async (as = key) => (await keyward.as(as).get("/keyward/me")).body,
    edit: (patch) => keyward.succeed("patch", `/admin/organizations/${id}`, patch),
    buy: (amount, reference = `payment-${amount}`) =>
      keyward.succeed("post", `/keyward/organizations/${id}/credits`, { amount, reference }),
    /** As [requests, units]. */
    async bill() {
      const [{ requests, units }] = (await keyward.succeed("get", `/keyward/usage?organizationId=${id}`)).items;
      return [requests, units];
    },
  };
}
