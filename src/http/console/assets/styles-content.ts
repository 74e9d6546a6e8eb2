/** Tables, charts and the smaller things in a card. */
export const CONTENT_STYLES = /* css */ `
.banner { padding: 0.7rem 1rem; border-radius: 8px; background: var(--wash); color: var(--ink); }
.banner ul { padding-left: 1.1rem; }
.badge { display: inline-block; padding: 0.1rem 0.55rem; border-radius: 1rem; background: var(--wash); color: var(--ink); font-size: 0.75rem; font-weight: 600; white-space: nowrap; }
.chips, .details, .legend, .feed { padding: 0; list-style: none; }
.chips { display: flex; flex-wrap: wrap; gap: 0.3rem; }
.chips li { padding: 0.1rem 0.45rem; border-radius: 5px; background: var(--sunken); font: 0.75rem/1.5 var(--mono); }
.details { display: flex; flex-wrap: wrap; gap: 0 0.9rem; font-size: 0.8125rem; }
.empty { padding: 2.25rem 1.25rem; text-align: center; }
.empty p { margin-top: 0.25rem; color: var(--muted); }
.facts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(45%, 13rem), 1fr)); gap: 1.1rem 1.5rem; padding: 1.25rem; }
.facts > :has(pre, li:nth-child(3)) { grid-column: 1 / -1; }
.facts dt { margin-bottom: 0.15rem; color: var(--muted); font-size: 0.75rem; font-weight: 600; }

.table { position: relative; overflow-x: auto; }
table { width: 100%; border-collapse: collapse; }
th, td { padding: 0.6rem 0.7rem; text-align: left; white-space: nowrap; }
:is(th, td):first-child { padding-left: 1.25rem; }
:is(th, td):last-child { padding-right: 1.25rem; }
th { color: var(--muted); font-size: 0.75rem; font-weight: 600; }
th a[href] { color: inherit; text-decoration: none; }
th a::after { content: " ↕"; }
th[aria-sort] { color: var(--text); }
th[aria-sort="ascending"] a::after { content: " ↑"; }
th[aria-sort="descending"] a::after { content: " ↓"; }
th.controls span { opacity: 0; }
td { border-top: 1px solid var(--line); }
td a[href]:not(:hover) { text-decoration: none; }
td:is(.text, .wide) { white-space: normal; overflow-wrap: anywhere; }
td.wide { min-width: 11rem; }
td.text > div { width: max-content; max-width: 14rem; }
.number { text-align: right; font-variant-numeric: tabular-nums; }
.number + :where(:not(.number)) { padding-left: 1.5rem; }
td.controls > div { display: flex; justify-content: end; gap: 0.4rem; }
.name { font-weight: 600; }
.pager { display: flex; align-items: center; gap: 0.5rem; min-height: 3rem; padding: 0.5rem 1.25rem; border-top: 1px solid var(--line); color: var(--muted); }
.pager > span { margin-right: auto; }

.chart { padding: 1rem 1.25rem 0.75rem; }
.chart svg { display: block; }
.chart line { stroke: var(--line); }
.chart text { fill: var(--muted); font-size: 0.6875rem; }
.chart rect { fill: var(--mark); }
.chart summary { font-size: 0.8125rem; }
.chart :is(th, td) { padding-inline: 0; }
.legend { display: flex; flex-wrap: wrap; gap: 0 1.5rem; color: var(--muted); }
.legend strong { margin-right: 0.15rem; color: var(--text); font-size: 1.375rem; }
.legend li::before { content: ""; display: inline-block; width: 0.6rem; height: 0.6rem; margin: 0 0.5rem 0.15rem 0; border-radius: 3px; background: var(--mark); }
.feed li { display: flex; flex-wrap: wrap; align-items: baseline; gap: 0.2rem 0.75rem; padding: 0.5rem 1.25rem; }
.feed li + li { border-top: 1px solid var(--line); }
.feed:not(:empty) + .empty { display: none; }

@media (max-width: 45rem) {
  /* Each row becomes a small card, with its cells labelled. */
  thead { display: none; }
  table, tbody { display: block; }
  tr { display: grid; grid-template-columns: repeat(auto-fill, minmax(5.75rem, 1fr)); gap: 0.5rem 0.75rem; padding: 0.85rem 1.25rem; }
  tr + tr { border-top: 1px solid var(--line); }
  tr > td:nth-child(n) { min-width: 0; padding: 0; border: 0; text-align: left; white-space: normal; overflow-wrap: anywhere; }
  td.text > div { width: auto; max-width: none; }
  td time { white-space: normal; }
  td:where(:has(code, .chips), :last-child:has(time)) { grid-column: span 2; }
  td:is(:first-child, .wide, .controls) { grid-column: 1 / -1; }
  td:is(:not(:first-child, .controls), .ordinal)::before { content: attr(data-label); color: var(--muted); font-size: 0.75rem; }
  td.ordinal { display: flex; align-items: baseline; gap: 0.35rem; }
  td:has(> div:empty, .details:empty) { display: none; }
  td.controls > div { justify-content: start; }
}
`;
