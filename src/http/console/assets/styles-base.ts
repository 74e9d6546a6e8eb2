/** Colours and type. */
export const BASE_STYLES = /* css */ `
:root {
  color-scheme: light dark;
  --page: light-dark(#f6f7f9, #0e1117);
  --surface: light-dark(#ffffff, #171b23);
  --sunken: light-dark(#f1f3f6, #20252f);
  --line: light-dark(#e1e5eb, #2a303c);
  --edge: light-dark(#c2c9d4, #434c5c);
  --text: light-dark(#181d27, #e7eaf0);
  --muted: light-dark(#586274, #9ca6b6);
  --accent: light-dark(#3b54d6, #9aaaff);
  --accent-wash: light-dark(#ebeefe, #212950);
  --solid: light-dark(#3b54d6, #4a62e0);
  --danger: light-dark(#b42323, #ff9c96);
  --mono: ui-monospace, "SF Mono", Menlo, Consolas, "Liberation Mono", monospace;
}
.good { --ink: light-dark(#12663a, #74dba0); --wash: light-dark(#e1f6e9, #14301f); --mark: #2fa36a; }
.bad { --ink: var(--danger); --wash: light-dark(#fdeceb, #3c1b1c); --mark: #e5534b; }
.warn { --ink: light-dark(#7d4d00, #f3c469); --wash: light-dark(#fdf2d7, #362a10); --mark: #d08a10; }
.info { --ink: var(--accent); --wash: var(--accent-wash); --mark: #5f76ee; }
.plain { --ink: var(--muted); --wash: var(--sunken); --mark: #828da0; }

* { box-sizing: border-box; }
body {
  margin: 0; background: var(--page); color: var(--text);
  font: 0.875rem/1.5 -apple-system, BlinkMacSystemFont, "Segoe UI", Roboto, "Noto Sans", Arial, sans-serif;
}
h1, h2, p, ul, ol, dl, dd, pre { margin: 0; }
h1, h2, p, li, dt, dd { overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; line-height: 1.25; letter-spacing: -0.015em; }
h2 { font-size: 0.9375rem; }
a[href] { color: var(--accent); text-underline-offset: 0.15em; }
code, pre, .code { font-family: var(--mono); font-size: 0.8125rem; }
pre { padding: 0.625rem 0.75rem; border-radius: 6px; background: var(--sunken); white-space: pre-wrap; overflow-wrap: anywhere; }
small { display: block; color: var(--muted); font-size: 0.75rem; }
small code { font-size: inherit; }
time { white-space: nowrap; }
summary { width: fit-content; padding-block: 0.2rem; color: var(--accent); cursor: pointer; }
details[open] > summary { margin-bottom: 0.5rem; }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; }
.muted, .lead, .hint { color: var(--muted); }
.unseen, .skip:not(:focus) { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%); white-space: nowrap; }
.icon { flex: none; width: 1.125rem; height: 1.125rem; fill: none; stroke: currentColor; stroke-width: 1.8; stroke-linecap: round; stroke-linejoin: round; }
`;
