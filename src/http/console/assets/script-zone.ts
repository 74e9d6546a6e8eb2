import { ZONE_COOKIE } from "../../ui/cookies.ts";
import { CONSOLE_PATH } from "../web/paths.ts";

/** Tells the server the browser's time zone. */
export const ZONE_SCRIPT = /* js */ `
const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
const zoneCookie = "${ZONE_COOKIE}=" + encodeURIComponent(zone);
const zoneIsStored = () => document.cookie.split("; ").includes(zoneCookie);
if (!zoneIsStored()) {
  document.cookie = zoneCookie + "; Path=${CONSOLE_PATH}; SameSite=Lax; Max-Age=31536000";
  const drawnIn = document.documentElement.dataset.zone;
  // Only when the cookie took, or this would never end.
  if (drawnIn && drawnIn !== zone && zoneIsStored()) location.reload();
}
`;
