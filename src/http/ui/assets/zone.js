// Tells the server the browser's time zone.
const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
// The name is ZONE_COOKIE in cookies.ts.
const zoneCookie = `keyward_zone=${encodeURIComponent(zone)}`;
// This script is served from assets/ under the path of its pages.
const pagesPath = new URL("..", import.meta.url).pathname.slice(0, -1);
const zoneIsStored = () => document.cookie.split("; ").includes(zoneCookie);
if (!zoneIsStored()) {
  // biome-ignore lint/suspicious/noDocumentCookie: the Cookie Store API needs HTTPS and a recent browser.
  document.cookie = `${zoneCookie}; Path=${pagesPath}; SameSite=Lax; Max-Age=31536000`;
  const drawnIn = document.documentElement.dataset.zone;
  // Only when the cookie took, or this would never end.
  if (drawnIn && drawnIn !== zone && zoneIsStored()) location.reload();
}
