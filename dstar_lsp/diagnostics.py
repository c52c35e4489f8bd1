"""Findings as the protocol's diagnostics."""

from collections.abc import Iterable

from lsprotocol import types

from dstar_check.reports.text import told_apart
from dstar_check.results import Finding, Related, Result
from dstar_core.errors import Span
from dstar_lsp.documents import Documents
from dstar_lsp.wording import for_editor

_SEVERITIES = {
    "error": types.DiagnosticSeverity.Error,
    "warning": types.DiagnosticSeverity.Warning,
    "information": types.DiagnosticSeverity.Information,
}
ByUri = dict[str, list[types.Diagnostic]]


def diagnostics_of(
    results: Iterable[Result], documents: Documents, is_provisional: bool = False
) -> ByUri:
    """A fault in another file shows there, and at the derivative that it spoils."""
    found: ByUri = {}
    for result in results:
        for finding in result.findings:
            places = [(finding.span, finding.related)]
            if finding.file != result.file and result.file in documents.open:
                there = Related(**vars(finding.span), message="the fault is here")
                places.append((Span(result.file, result.line, 1, result.line, 1), [there]))
            for span, related in places:
                location = documents.locate(span)
                diagnostic = _diagnostic(finding, location.range, related, documents)
                diagnostic.data = {"provisional": True} if is_provisional else None
                found.setdefault(location.uri, []).append(diagnostic)
    return found


def _diagnostic(
    finding: Finding, where: types.Range, related: list[Related], documents: Documents
) -> types.Diagnostic:
    entries = [
        "{}: expected {}, found {}".format(each.name, *told_apart(each.expected, each.found))
        for each in finding.entries[:1]
    ]
    return types.Diagnostic(
        range=where,
        message=for_editor("\n".join([finding.message, *entries, *finding.notes]), finding.code),
        severity=_SEVERITIES[finding.severity],
        code=str(finding.code),
        source="dstar",
        related_information=[
            types.DiagnosticRelatedInformation(documents.locate(each), each.message)
            for each in related
        ],
    )
