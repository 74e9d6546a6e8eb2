// The security page's live events. Event text is only ever set as text.
const feed = document.querySelector("[data-feed]");
const MOST_EVENTS = 50;
const REFRESH_DELAY_MS = 1000;
const LONGEST_RETRY_MS = 30000;
const HEARTBEAT = '{"type":"heartbeat"}';
const HEARTBEAT_MS = 30000;
const POLICY_VIOLATION = 1008;
const TONES = { failures: "bad", throttled: "warn", blocked: "plain", audit: "info" };

function element(tag, className, text) {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

function showEvent(event) {
  const isChange = event.type === "audit";
  const text = isChange
    ? [event.details.name ?? event.target, "by", event.actorName ?? event.actor].join(" ")
    : `${event.count} from ${event.ip} at ${event.source}`;
  const item = document.createElement("li");
  item.append(
    element("time", "muted", new Date(event.at).toLocaleTimeString("en-GB")),
    element("span", `badge ${TONES[event.type]}`, isChange ? event.action : event.type),
    element("span", "", text),
  );
  feed.prepend(item);
  feed.children[MOST_EVENTS]?.remove();
}

function showStatus(text, tone) {
  Object.assign(document.getElementById("feed-status"), { textContent: text, className: `badge ${tone}` });
}

async function refresh() {
  const response = await fetch(location.href);
  if (response.status === 401 || response.status === 403) return location.reload();
  if (!response.ok) return;
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  for (const region of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(region.id);
    const beingRead = region.querySelector("details[open]");
    if (fresh && !beingRead && !fresh.isEqualNode(region)) region.replaceWith(fresh);
  }
}

// One request at a time, however many bans arrive.
let refreshes = Promise.resolve();
let refreshIsDue = false;
function refreshSoon() {
  if (refreshIsDue) return;
  refreshIsDue = true;
  refreshes = refreshes.then(async () => {
    await new Promise((resolve) => setTimeout(resolve, REFRESH_DELAY_MS));
    refreshIsDue = false;
    // A form on its way brings a fresh page of its own.
    if (!document.querySelector("form[aria-busy]")) await refresh().catch(() => {});
  });
}

function listen(failures) {
  const socket = new WebSocket(location.origin.replace("http", "ws") + feed.dataset.feed);
  let heartbeats;
  socket.onopen = () => {
    heartbeats = setInterval(() => socket.send(HEARTBEAT), HEARTBEAT_MS);
    if (failures > 0) refreshSoon();
    failures = 0;
    showStatus("Live", "good");
  };
  socket.onmessage = ({ data }) => {
    if (data === HEARTBEAT) return;
    const event = JSON.parse(data);
    showEvent(event);
    if (event.action?.startsWith("ban.")) refreshSoon();
  };
  socket.onclose = ({ code }) => {
    clearInterval(heartbeats);
    // Signing out closes the feed too, and a reload would cancel it.
    if (code === POLICY_VIOLATION && !document.querySelector("form[aria-busy]")) return location.reload();
    showStatus("Reconnecting", "warn");
    // A refused handshake does not say why. The page does.
    if (failures > 0) refreshSoon();
    setTimeout(listen, Math.min(1000 * 2 ** failures, LONGEST_RETRY_MS), failures + 1);
  };
}

if (feed) listen(0);
