// The security page's live events. An event's own text is only ever set as text.
const feed = document.querySelector("[data-feed]");
const MOST_EVENTS = 50;
const REFRESH_DELAY_MS = 1000;
const LONGEST_RETRY_MS = 30000;
const HEARTBEAT = '{"type":"heartbeat"}';
const HEARTBEAT_MS = 30000;
const POLICY_VIOLATION = 1008;
const TONES = { failures: "bad", throttled: "warn", blocked: "plain", audit: "info" };
const REFUSALS = {
  failures: "failed to authenticate",
  throttled: "went over a limit",
  blocked: "met a block or a ban",
};

function element(tag, className, text) {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

async function fetchPage(address) {
  const response = await fetch(address);
  if (response.status === 401 || response.status === 403) return location.reload();
  return response.ok ? new DOMParser().parseFromString(await response.text(), "text/html") : undefined;
}

/** Runs `work` after a delay, one run at a time, however often it is asked for. */
function gathered(work) {
  let runs = Promise.resolve();
  let isDue = false;
  return () => {
    if (isDue) return;
    isDue = true;
    runs = runs.then(async () => {
      await new Promise((resolve) => setTimeout(resolve, REFRESH_DELAY_MS));
      isDue = false;
      // A form on its way brings a fresh page of its own.
      if (!document.querySelector("form[aria-busy]")) await work().catch(() => {});
    });
  };
}

/** The server knows the names, and words each change as the audit log does. */
const wordChangesSoon = gathered(async () => {
  const waiting = [...feed.querySelectorAll("[data-entry]")];
  const ids = waiting.map(({ dataset }) => dataset.entry);
  const page = await fetchPage(`audit/entries?${new URLSearchParams({ ids })}`);
  for (const brief of waiting) {
    const words = page?.getElementById(brief.dataset.entry);
    if (words) brief.replaceWith(words);
  }
});

const refreshSoon = gathered(async () => {
  const page = await fetchPage(location.href);
  for (const region of document.querySelectorAll("[data-live]")) {
    const fresh = page?.getElementById(region.id);
    const beingRead = region.querySelector("details[open]");
    if (fresh && !beingRead && !fresh.isEqualNode(region)) region.replaceWith(fresh);
  }
});

/** Stands in until the change's sentence arrives. */
function briefOf({ id, actor, actorName }) {
  const brief = element("div", "muted", `By ${actorName ?? actor}`);
  brief.dataset.entry = id;
  wordChangesSoon();
  return brief;
}

function describeRefusals({ type, count, ip, source }) {
  return `${count} ${count === 1 ? "request" : "requests"} from ${ip} ${REFUSALS[type]} at ${source}.`;
}

function showEvent(event) {
  const isChange = event.type === "audit";
  const item = document.createElement("li");
  item.append(
    element("time", "muted", new Date(event.at).toLocaleTimeString("en-GB")),
    element("span", `badge ${TONES[event.type]}`, isChange ? event.action : event.type),
    isChange ? briefOf(event) : element("div", "", describeRefusals(event)),
  );
  feed.prepend(item);
  feed.children[MOST_EVENTS]?.remove();
}

function showStatus(text, tone) {
  Object.assign(document.getElementById("feed-status"), { textContent: text, className: `badge ${tone}` });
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
