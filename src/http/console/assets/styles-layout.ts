/** The frame: sidebar, headings and cards. */
export const LAYOUT_STYLES = /* css */ `
.skip:focus { position: fixed; z-index: 1; top: 0.5rem; left: 0.5rem; padding: 0.5rem 1rem; background: var(--surface); }
.shell {
  display: grid; grid-template-columns: 13.5rem minmax(0, 1fr); min-height: 100vh;
  background: linear-gradient(var(--surface) 0 0) 0 0 / 13.5rem 100% no-repeat;
}
.sidebar {
  position: sticky; top: 0; display: flex; flex-direction: column; gap: 1.25rem; height: 100vh; overflow-y: auto;
  padding: 1.25rem 0.75rem 1rem; border-right: 1px solid var(--line); background: var(--surface);
}
.brand { display: flex; align-items: center; gap: 0.6rem; padding-inline: 0.5rem; font-size: 1.0625rem; font-weight: 700; }
.brand .icon { width: 1.875rem; height: 1.875rem; padding: 0.35rem; border-radius: 8px; background: var(--solid); color: #fff; stroke-width: 2.4; }
.sidebar nav { display: grid; gap: 2px; }
.sidebar nav a {
  display: flex; align-items: center; gap: 0.65rem; padding: 0.45rem 0.7rem; border-radius: 6px;
  color: var(--muted); font-weight: 500; text-decoration: none; white-space: nowrap; outline-offset: -2px;
}
.sidebar nav a:hover { background: var(--sunken); color: var(--text); }
.sidebar nav a[aria-current] { background: var(--accent-wash); color: var(--accent); font-weight: 600; }
.account { display: grid; gap: 0.6rem; margin-top: auto; padding: 0.9rem 0.5rem 0; border-top: 1px solid var(--line); }
.account p { min-width: 0; }
.account strong { display: block; overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }

main { display: flex; flex-direction: column; gap: 1.25rem; width: 100%; max-width: 90rem; padding: 1.75rem 2rem 3rem; }
main.narrow { max-width: 50rem; }
main.signed-out { max-width: 29rem; margin: 10vh auto 0; padding: 1rem; }
.signed-out > .brand { justify-content: center; font-size: 1.25rem; }
.heading { display: flex; flex-wrap: wrap; align-items: end; justify-content: space-between; gap: 0.75rem 1.5rem; }
.lead { margin-top: 0.25rem; }
.back { display: inline-block; margin-bottom: 0.35rem; text-decoration: none; }
.actions { display: flex; flex-wrap: wrap; gap: 0.5rem; }
.actions:empty { display: none; }
.stack { display: grid; grid-template-columns: minmax(0, 1fr); gap: 1.1rem; }
.columns { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 28rem), 1fr)); align-items: start; gap: 1.25rem; }
.card { min-width: 0; border: 1px solid var(--line); border-radius: 10px; background: var(--surface); box-shadow: 0 1px 2px #10182808; }
.padded { padding: 1.25rem; }
.card-head {
  display: flex; flex-wrap: wrap; align-items: center; justify-content: space-between; gap: 0.5rem;
  min-height: 3.25rem; padding: 0.5rem 1.25rem; border-bottom: 1px solid var(--line);
}

@media (min-width: 78rem) {
  .columns.four { grid-template-columns: repeat(4, 1fr); }
}
@media (max-width: 60rem) {
  .shell { display: block; background: none; }
  .sidebar {
    position: static; display: grid; grid-template-columns: auto minmax(0, 1fr); gap: 0.6rem; height: auto;
    padding: 0.75rem 0.5rem 0.5rem; border-right: 0; border-bottom: 1px solid var(--line);
  }
  .sidebar nav { display: flex; flex-wrap: wrap; grid-area: 2 / 1 / 3 / 3; }
  .sidebar nav svg { display: none; }
  .account { display: flex; align-items: center; justify-content: end; margin: 0; padding-top: 0; border: 0; text-align: right; }
  .account small { overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
  main { gap: 1rem; padding: 1.25rem 1rem 2rem; }
}
`;
