/** Buttons and fields. */
export const FORM_STYLES = /* css */ `
.button, a.button {
  position: relative; display: inline-flex; align-items: center; justify-content: center; gap: 0.5rem; min-height: 2.25rem; padding: 0 0.9rem;
  border: 1px solid var(--edge); border-radius: 7px; background: var(--surface); color: var(--text);
  font: inherit; font-weight: 600; text-decoration: none; white-space: nowrap; cursor: pointer;
}
.button:hover { background: var(--sunken); }
.button.small { min-height: 1.875rem; padding: 0 0.65rem; font-size: 0.8125rem; }
.button.danger { color: var(--danger); }
.button.primary { border-color: transparent; background: var(--solid); color: #fff; }
.button.primary.danger { background: #c22b2b; }
.button.primary:hover { filter: brightness(0.92); }
form[aria-busy] button { cursor: progress; }
form[aria-busy] button::before {
  content: ""; width: 0.85em; height: 0.85em; border: 2px solid; border-right-color: transparent; border-radius: 50%;
  animation: spin 0.7s linear infinite;
}
@keyframes spin { to { rotate: 1turn; } }

.field { display: grid; grid-template-columns: minmax(0, 1fr); align-content: start; gap: 0.3rem; }
.field > label, legend { font-weight: 600; }
.field > :is(input, select, textarea) {
  width: 100%; min-height: 2.25rem; padding: 0.35rem 0.6rem; border: 1px solid var(--edge); border-radius: 7px;
  background: var(--surface); color: inherit; outline-offset: -1px;
}
input, select, textarea:not(.code) { font: inherit; }
.field > :is(input:not([type="file"]), select) { height: 2.25rem; }
textarea { resize: vertical; line-height: 1.6; }
::placeholder { color: var(--muted); opacity: 0.8; }
.field > [aria-invalid] { border-color: var(--danger); outline-color: var(--danger); }
.hint, .error { font-size: 0.8125rem; }
.error { color: var(--danger); font-weight: 600; }
.error::first-letter { text-transform: uppercase; }
::file-selector-button { margin-right: 0.75rem; padding: 0.2rem 0.7rem; border: 0; border-radius: 5px; background: var(--accent-wash); color: var(--accent); font: inherit; font-weight: 600; }
.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 16rem), 1fr)); gap: 1.1rem; }
.check { display: flex; align-items: center; gap: 0.5rem; min-height: 1.75rem; overflow-wrap: anywhere; }
.check input { flex: none; width: 1rem; height: 1rem; margin: 0; accent-color: var(--solid); }
.checks { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 14.5rem), 1fr)); gap: 0 1rem; }
.scopes { display: grid; gap: 0.6rem; min-width: 0; margin: 0; padding: 0.5rem 1rem 1rem; border: 1px solid var(--line); border-radius: 8px; }
legend { padding-inline: 0.35rem; }

.filters { display: flex; flex-wrap: wrap; align-items: start; gap: 0.75rem; padding: 1rem 1.25rem; }
.filters .field { flex: 1 1 7rem; }
.filters .field:has(select) { max-width: 11rem; }
.filters .field:has([type="search"]) { flex: 2 1 12rem; }
.filters label { color: var(--muted); font-size: 0.75rem; }
.filters > .button { margin-top: 1.425rem; }
.filters > .banner { flex-basis: 100%; }
.filters + .banner { margin: 0 1.25rem 1.25rem; }
.filters + :is(.table, .empty) { border-top: 1px solid var(--line); }

.segments { display: flex; padding: 2px; border: 1px solid var(--line); border-radius: 8px; background: var(--sunken); }
.segments a[href] { padding: 0.25rem 0.75rem; border-radius: 6px; color: var(--muted); font-weight: 600; text-decoration: none; }
.segments a[aria-current] { background: var(--surface); color: var(--text); box-shadow: 0 1px 2px #10182826; }
.secret { display: flex; flex-wrap: wrap; align-items: center; gap: 0.75rem; padding: 0.75rem; border: 1px dashed var(--edge); border-radius: 8px; }
.secret code { flex: 1 1 14rem; word-break: break-all; user-select: all; }

@media (max-width: 45rem) {
  /* Below 16px, a phone zooms in on a focused field. */
  .field > :is(input, select, textarea) { font-size: 1rem; }
  .filters .field:has(select) { max-width: none; }
}
`;
