// The field rules that this folder shares with the route compare addresses by toHex(), which Node lacks before version 25.
if (!Reflect.has(Uint8Array.prototype, "toHex")) {
  Object.defineProperty(Uint8Array.prototype, "toHex", {
    configurable: true,
    writable: true,
    value(this: Uint8Array): string {
      return Array.from(this, (byte) => byte.toString(16).padStart(2, "0")).join("");
    },
  });
}
