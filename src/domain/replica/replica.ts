import { DurableObject } from "cloudflare:workers";
import { BoundedMap } from "../../base/bounded-map.ts";
import type { Env } from "../../base/env.ts";
import { RegionalCache } from "../../storage/cache/regional-cache.ts";
import type { ChangeNotice, ReplicaAnswer, ReplicaRequest, ReplicaStub } from "../../storage/cache/replica-protocol.ts";
import { createRuntime, inBackground } from "../../storage/runtime.ts";
import { type CountCollector, FLUSH_INTERVAL_MS } from "../audit/counters.ts";
import { CountBuffer, type Counts } from "../audit/counts.ts";
import { saveCounts } from "../audit/save-counts.ts";

const REMEMBERED_CALLS = 1000;

/** One for each region with traffic. It stands between that region's isolates and D1, for reads and for usage counts. */
export class Replica extends DurableObject<Env> implements ReplicaStub, CountCollector {
  readonly #runtime = createRuntime(this.env, this.ctx);
  readonly #cache = new RegionalCache(this.#runtime, this.ctx.id.toString(), this.ctx.storage);
  readonly #counts = new CountBuffer();
  readonly #countCalls = new BoundedMap<true>(REMEMBERED_CALLS);
  #savedAt = 0;
  #alarmIsSet = false;

  read(request: ReplicaRequest): Promise<ReplicaAnswer | undefined> {
    return this.#cache.read(request);
  }

  async invalidate(notice: ChangeNotice): Promise<string> {
    this.#cache.invalidate(notice);
    return this.ctx.id.toString();
  }

  async collect(callId: string, counts: Counts, urgent: boolean): Promise<void> {
    if (!this.#countCalls.get(callId)) this.#counts.addAll(counts);
    this.#countCalls.set(callId, true);
    const dueAt = this.#savedAt + FLUSH_INTERVAL_MS;
    if (urgent) return this.#saveCounts();
    if (this.#alarmIsSet) return;
    if (Date.now() >= dueAt) return inBackground(this.#runtime, this.#saveCounts());
    // Not a timer, which would keep the object awake and billed.
    this.#alarmIsSet = true;
    await this.ctx.storage.setAlarm(dueAt);
  }

  override async alarm(): Promise<void> {
    this.#alarmIsSet = false;
    await this.#saveCounts();
  }

  #saveCounts(): Promise<void> {
    this.#savedAt = Date.now();
    return saveCounts(this.#runtime, this.#counts.take());
  }
}
