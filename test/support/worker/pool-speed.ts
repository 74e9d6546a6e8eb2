// Two habits of the pool make each call to a Durable Object slow. Neither workaround changes what a test sees.

// It imports the Worker's entry again for every call, which is a round trip to Node.
const { moduleRunner } = globalThis.__vitest_mocker__;
const importModule = moduleRunner.import.bind(moduleRunner);
const entries = new Map();

// It wraps the class's prototype in one more proxy for every object, so that calls slow down as objects are made.
const wrappedPrototypes = new WeakSet();
const NativeProxy = Proxy;

function wrapOnce(_, [target, handler]) {
  if (wrappedPrototypes.has(target)) return target;
  const proxy = new NativeProxy(target, handler);
  if (handler.get && String(handler.get).includes("getUnknownPrototypeKey")) wrappedPrototypes.add(proxy);
  return proxy;
}

export function speedUpPool() {
  if (globalThis.Proxy !== NativeProxy) return;
  globalThis.Proxy = new NativeProxy(NativeProxy, { construct: wrapOnce });
  moduleRunner.import = (path) => {
    if (!path.endsWith("/src/index.ts")) return importModule(path);
    if (!entries.has(path)) entries.set(path, importModule(path));
    return entries.get(path);
  };
}
