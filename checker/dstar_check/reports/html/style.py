"""The page's style sheet."""

STYLE = """
:root { color-scheme: light dark; --page: #fff; --panel: #f6f8fa; --ink: #1f2328;
  --quiet: #59636e; --rule: #d1d9e0; --link: #0860ca; --red: #c4202c; --on-red: #ffebe9;
  --green: #16702f; --on-green: #dff7e4; --amber: #805600; --on-amber: #fff5c8;
  --mono: ui-monospace, Menlo, Consolas, "DejaVu Sans Mono", monospace }
@media (prefers-color-scheme: dark) { :root { --page: #0d1117; --panel: #161b22; --ink: #e6edf3;
  --quiet: #9da7b3; --rule: #3d444d; --link: #6cb6ff; --red: #ff7b72; --on-red: #3a181b;
  --green: #56d364; --on-green: #122b1b; --amber: #e3b341; --on-amber: #32280f } }
.right, .pass { --tone: var(--green); --tint: var(--on-green) }
.wrong, .fail, .error { --tone: var(--red); --tint: var(--on-red) }
.warning, .inconclusive, .suspect { --tone: var(--amber); --tint: var(--on-amber) }
.unpaired, .unchecked, .reference { --tone: var(--quiet); --tint: var(--panel) }
body { font: 14px/1.5 system-ui, sans-serif; color: var(--ink); background: var(--page);
  max-width: 1180px; margin: 0 auto; padding: 16px 20px }
header { display: flex; flex-wrap: wrap; gap: 10px; align-items: center }
h1 { font-size: 22px; margin: 0 8px 0 0 }
h2 { font-size: 16px; display: inline }
h3 { font-size: 14px; margin: 0 0 8px }
p { margin: 6px 0; overflow-wrap: anywhere }
a { color: var(--link) }
code { font-family: var(--mono); font-size: .92em }
table { border-collapse: collapse }
nav { margin: 10px 0 }
nav td { padding: 2px 14px 2px 0; vertical-align: top }
details { border: 1px solid var(--rule); border-radius: 8px; margin: 12px 0; padding: 10px 16px }
summary { cursor: pointer; overflow-wrap: anywhere }
.inside { scroll-margin-top: 56px }
.scroll { overflow-x: auto }
.quiet, figcaption, caption { color: var(--quiet); font-size: 13px }
.badge { color: var(--tone); background: var(--tint); border-radius: 4px; padding: 1px 6px;
  font-weight: 600; white-space: nowrap }
.finding { border-left: 3px solid var(--tone); padding: 0 12px; margin: 12px 0 }
.fix { background: var(--on-green); border-radius: 4px; padding: 5px 8px }
.fix.unsafe { background: var(--on-amber) }
.evidence { font-size: 13px; margin: 10px 0 }
.evidence th { color: var(--quiet); font-weight: 400; text-align: left; white-space: nowrap }
.evidence th, .evidence td { padding: 0 14px 0 0; vertical-align: top; overflow-wrap: anywhere }
.entries, .source { font: 12px/1.55 var(--mono) }
.entries td, .entries th { text-align: right; padding: 0 20px 0 0 }
.entries tr > :first-child { text-align: left; overflow-wrap: anywhere }
.listing { background: var(--panel); border-radius: 6px; margin: 12px 0; padding: 6px 0 }
.source { width: 100% }
.source caption { text-align: left; overflow-wrap: anywhere; padding: 0 10px 4px }
.source td { padding: 0 10px; vertical-align: top }
.source .badge { padding: 0 5px }
.number { color: var(--quiet); text-align: right; width: 1%; user-select: none }
.code { white-space: pre-wrap; overflow-wrap: anywhere; tab-size: 4; min-width: 40ch }
.marks { color: var(--quiet); white-space: nowrap; width: 1% }
.gap td { border-top: 1px dashed var(--rule); padding-top: 6px }
.blamed { background: var(--on-red) }
mark { color: inherit; background: none; font-weight: 700; text-decoration: underline wavy
  var(--red); text-decoration-skip-ink: none }
.figures { display: flex; flex-wrap: wrap; gap: 18px 32px }
figure { margin: 4px 0; max-width: 100% }
figcaption { width: 0; min-width: max(100%, 240px); margin-top: 4px; overflow-wrap: anywhere }
svg { display: block; max-width: 100% }
svg text { font: 11px var(--mono); fill: var(--ink) }
.middle { text-anchor: middle }
.end { text-anchor: end }
.grid { stroke: var(--rule) }
.edge { fill: none; stroke: var(--quiet); opacity: .5 }
.edge.wrong { stroke: var(--red); stroke-width: 2; opacity: 1 }
.node rect { fill: var(--tint); stroke: var(--tone) }
.node text { font-size: 12px }
.node.wrong rect { stroke-width: 2.5 }
.node.unpaired rect, .reference polyline { stroke-dasharray: 4 3 }
.cell rect { fill: var(--tint) }
.cell.wrong rect { fill: var(--tone) }
.curve polyline { fill: none; stroke: var(--tone); stroke-width: 2 }
.curve circle { fill: var(--tone) }
@media (max-width: 900px) {
  nav tr { display: flex; flex-wrap: wrap; margin-bottom: 8px }
  nav td { padding: 0 8px 0 0; overflow-wrap: anywhere }
  nav td:last-child { flex-basis: 100% }
  .source, .source tbody, .source caption { display: block }
  .source tr { display: grid; grid-template-columns: 5ch minmax(0, 1fr) }
  .source td { width: auto; min-width: 0; padding: 0 4px }
  .marks { grid-column: 2 }
  .marks, .marks .badge { white-space: normal; overflow-wrap: anywhere }
  .gap .marks { border: 0; padding-top: 0 }
}
@media (max-width: 600px) {
  body { padding: 12px 8px }
  details { padding: 8px }
  .finding { padding: 0 0 0 8px }
  .entries td, .entries th { padding-right: 10px }
  .evidence th { white-space: normal; overflow-wrap: normal }
}
"""
