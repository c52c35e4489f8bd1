"""The page: a summary, then each check with its findings and pictures."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from dstar_check.reports.html.evidence import evidence_table
from dstar_check.reports.html.graph import stage_graph
from dstar_check.reports.html.markup import Content, Markup, badge, clipped, prose, tag
from dstar_check.reports.html.plots import heat_map, step_plot
from dstar_check.reports.html.source import Sources, listings, marked_stages
from dstar_check.reports.html.style import STYLE
from dstar_check.reports.text import LEFT_ALONE, brief, risk_of, told_apart
from dstar_check.results import Finding, Result

# In the order of the page.
WORDS = {"fail": "failed", "error": "not checked", "inconclusive": "inconclusive", "pass": "passed"}
FEW = 5  # checks; among more, those that pass are folded
HEAD = (
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'\">"
    f"<style>{STYLE}</style>"
)


def render_page(results: Sequence[Result], get_text: Callable[[str], str]) -> str:
    """`get_text` gives a file's whole text. A file that it cannot read is left out."""
    ordered = sorted(results, key=lambda each: (list(WORDS).index(each.status), not each.findings))
    counts, sources = Counter(each.status for each in ordered), Sources(get_text)
    totals = {status: f"{count} {WORDS[status]}" for status, count in counts.items()}
    title = "dstar-check: " + (", ".join(totals.values()) or "nothing to check")
    badges = [badge(status, text) for status, text in totals.items()]
    header = tag(
        "header", "", tag("h1", "", "dstar-check"), badges or "Nothing to check.", id="top"
    )
    summary = tag("table", "", (_summary(each, n) for n, each in enumerate(ordered, 1)))
    checks = (_check(each, n, sources, len(ordered) <= FEW) for n, each in enumerate(ordered, 1))
    head = tag("head", "", Markup(HEAD), tag("title", "", title))
    body = tag("body", "", header, tag("nav", "scroll", summary), tag("main", "", checks))
    return f"<!DOCTYPE html>\n{tag('html', '', head, body, lang='en')}\n"


def _summary(result: Result, number: int) -> Markup:
    cells = (
        badge(result.status, WORDS[result.status]),
        tag("a", "", result.derivative or result.file, href=f"#check-{number}"),
        tag("span", "quiet", f"{result.file}:{result.line}"),
        prose(clipped(result.findings[0].message, 160)) if result.findings else "",
    )
    return tag("tr", "", (tag("td", "", cell) for cell in cells))


def _check(result: Result, number: int, sources: Sources, unfolded: bool) -> Markup:
    name: list[Content] = [tag("code", "", result.derivative or result.file)]
    if result.function and result.function != result.derivative:
        name += [" against ", tag("code", "", result.function)]
    heading = tag("h2", "", badge(result.status, WORDS[result.status]), " ", name)
    place = f"{result.file}:{result.line}"
    place += f" · references: {', '.join(result.oracles)}" * bool(result.oracles)
    stages, pictures = marked_stages(result), result.pictures
    figures = [heat_map(pictures), step_plot(pictures)] if pictures else []
    if result.stages:
        figures.append(stage_graph(stages))
    content = (
        tag("p", "quiet", place, " · ", tag("a", "", "top", href="#top")),
        (tag("p", "quiet", prose(note)) for note in result.notes),
        (tag("div", f"finding {each.severity}", _finding(each)) for each in result.findings),
        evidence_table(result.evidence) if result.evidence else None,
        listings(result, stages, sources),
        tag("div", "figures", figures),
    )
    is_open = unfolded or result.findings or result.status != "pass"
    # A link to something inside folded details unfolds them.
    inside = tag("div", "inside", content, id=f"check-{number}")
    return tag("details", "", tag("summary", "", heading), inside, open="" if is_open else None)


def _finding(finding: Finding) -> Iterator[Content]:
    place = tag("span", "quiet", f"{finding.file}:{finding.line}:{finding.column}")
    label = badge(finding.severity, f"{finding.severity}: {finding.code}")
    yield tag("p", "", label, " ", prose(finding.message), " ", place)
    if (fix := finding.fix) and fix.safe:
        yield tag("p", "fix", tag("strong", "", "Fix: "), prose(fix.description))
    elif fix:
        text = f"{fix.description}. Risk: {risk_of(fix)}. {LEFT_ALONE}."
        yield tag("p", "fix unsafe", tag("strong", "", "Unsafe fix: "), prose(text))
    if finding.entries:
        rows = [tag("tr", "", (tag("th", "", word) for word in ("entry", "expected", "found")))]
        for each in finding.entries:
            cells = each.name, *told_apart(each.expected, each.found)
            rows.append(tag("tr", "", (tag("td", "", cell) for cell in cells)))
        yield tag("div", "scroll", tag("table", "entries", rows))
    if finding.inputs:
        values = ", ".join(f"{name}={brief(value)}" for name, value in finding.inputs.items())
        yield tag("p", "quiet", "At ", tag("code", "", values))
    for other in finding.related:
        yield tag("p", "quiet", f"{other.file}:{other.line}: ", prose(other.message))
    yield from (tag("p", "", "Note: ", prose(note)) for note in finding.notes)
