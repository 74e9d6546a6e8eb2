// The ceiling for a bill that survives a crash: one object for each key, one small write before the answer, and no check.
import { DurableObject } from "cloudflare:workers";

export class Counter extends DurableObject {
  #count = 0;

  add(): number {
    this.ctx.storage.kv.put("count", ++this.#count);
    return this.#count;
  }
}

export default {
  async fetch(request: Request, env: { COUNTER: DurableObjectNamespace<Counter> }): Promise<Response> {
    return Response.json(await env.COUNTER.getByName(request.headers.get("x-api-key") ?? "").add());
  },
};
