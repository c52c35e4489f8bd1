"""What a verdict rests on, as a table."""

from dstar_check.reports.html.markup import Content, Markup, prose, tag
from dstar_check.results import CheckEvidence


def evidence_table(evidence: CheckEvidence) -> Markup:
    unreached = [
        tag("div", "", f"{each.file}:{each.line}: ", prose(each.message))
        for each in evidence.unreached
    ]
    rows: dict[str, Content] = {
        "Points compared": str(evidence.points),
        "Inputs": evidence.origin,
        "Guessed": _names(evidence.guessed),
        "Also varied": _names(evidence.varied),
        "Held fixed": _names(evidence.fixed),
        "Not reached": unreached,
    }
    filled = ((tag("th", "", name), tag("td", "", value)) for name, value in rows.items() if value)
    return tag("table", "evidence", (tag("tr", "", cells) for cells in filled))


def _names(names: list[str]) -> list[Content]:
    return [(", " * bool(number), tag("code", "", name)) for number, name in enumerate(names)]
