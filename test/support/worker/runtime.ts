// The only test file that names the pool's own module, so that replacing the pool is one small change.
export {
  abortAllDurableObjects,
  evictAllDurableObjects,
  listDurableObjectIds,
  reset,
  runDurableObjectAlarm,
  runInDurableObject,
} from "cloudflare:test";
export { env as bindings } from "cloudflare:workers";
