// The colours follow the `color-scheme` that the element inherits.
export const STYLES = `
:host {
  display: block;
  container-type: inline-size;
  font: 14px/1.45 system-ui, sans-serif;
  --background: var(--tabtopics-background, light-dark(#fff, #171a21));
  --accent: var(--tabtopics-accent, light-dark(#4338ca, #a5b4fc));
  --text: light-dark(#1a1d26, #e8eaf0);
  --muted: light-dark(#596072, #a0a7b8);
  --line: light-dark(#dfe2ea, #2e3340);
  --tint: light-dark(#f3f4f8, #20242e);
  --danger: light-dark(#b42318, #fda29b);
}
:host([hidden]) { display: none }
* { box-sizing: border-box; min-width: 0; margin: 0 }
.frame, .topic, section, dialog[open], .names { display: grid; gap: 10px; align-content: start }
.frame, dialog {
  padding: 20px; border: 1px solid var(--line); border-radius: 14px;
  background: var(--background); color: var(--text); overflow-wrap: anywhere; font-variant-numeric: tabular-nums;
}
.frame { gap: 16px }
h2, h3 { font-size: 16px; font-weight: 600 }
h4, h5, b { font-size: 14px; font-weight: 600 }
small, .hint, th { color: var(--muted); font-size: 13px; font-weight: 400 }
h2 small { margin-left: 6px }
ul { padding: 0; list-style: none }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 1px }

button, input, select {
  min-height: 30px; padding: 3px 10px; border: 1px solid var(--line); border-radius: 8px;
  background: var(--background); color: inherit; font: inherit;
}
button, summary { cursor: pointer }
button:hover { background: var(--tint) }
button[aria-disabled] { opacity: .5; cursor: default; background: none }
.danger, .problem { color: var(--danger) }
.bar { display: flex; flex-wrap: wrap; gap: 8px 12px; align-items: center }
.bar > :first-child { flex: 1 1 auto }
.pager { display: flex; gap: 10px; align-items: center; justify-content: end }
.warning { padding: 10px 14px; border-radius: 10px; background: light-dark(#fef3d6, #3a2e12) }
.warning > p:first-child { flex-basis: 260px }
.usage { font-size: 13px }
.meter { display: block; height: 6px; margin-top: 4px; border-radius: 3px; background: var(--line); overflow: hidden }
.meter span { display: block; height: 100%; min-width: 3px; background: var(--accent) }
.meter .full { background: var(--danger) }

.columns { display: grid; gap: 20px }
@container (min-width: 680px) { .columns { grid-template-columns: 230px 1fr } }
.part { padding-top: 16px; border-top: 1px solid var(--line) }
.names ul { max-height: 480px; overflow: auto }
.names button { display: grid; width: 100%; padding: 7px 12px; border: 0; text-align: start; outline-offset: -2px }
.names [aria-current] { background: var(--tint); box-shadow: inset 3px 0 var(--accent) }

.group { padding: 12px; border: 1px solid var(--line); border-radius: 10px }
svg { width: 120px; height: 28px; overflow: visible; border-bottom: 1px solid var(--line) }
polyline { fill: none; stroke: var(--accent); stroke-width: 1.5; vector-effect: non-scaling-stroke }
polygon { fill: var(--accent); opacity: .15 }
.owners, .members { --owner: var(--line); font-size: 13px }
.owners { display: flex; flex-wrap: wrap; gap: 4px }
.owners li {
  min-width: 28px; padding: 2px 4px; border-bottom: 3px solid var(--owner); border-radius: 5px; text-align: center;
  background: color-mix(in srgb, var(--owner) 18%, var(--background));
}
.members li::before {
  content: ''; display: inline-block; width: 9px; height: 9px; margin-right: 7px; border-radius: 50%;
  background: var(--owner);
}

table { width: 100%; border-collapse: collapse; table-layout: fixed; font-size: 13px }
th, td { padding: 3px 8px 3px 0; border-bottom: 1px solid var(--line); text-align: start; vertical-align: baseline }
.figures { max-width: 460px }
summary { min-height: 24px; line-height: 24px }
.messages th:nth-child(-n + 2) { width: 76px }
.live th:nth-child(2), .keys th:nth-child(1) { width: 24% }
.leaders { max-width: 680px }
.leaders th:nth-child(3) { width: 52px }
.leaders th:nth-child(4) { width: 88px }
.messages details:not([open]) summary { overflow: hidden; white-space: nowrap; text-overflow: ellipsis }
@container (max-width: 480px) {
  .messages tr { display: grid; grid-template-columns: 76px 1fr }
  .keys tr { grid-template-columns: 1fr 76px }
  .messages tr > :nth-child(-n + 2) { width: auto; padding-bottom: 0; border: 0 }
  .messages tr > :last-child { grid-column: span 2 }
}
code { font: 12px ui-monospace, monospace }
dialog { width: 420px; margin: auto }
dialog::backdrop { background: #0008 }
`;
