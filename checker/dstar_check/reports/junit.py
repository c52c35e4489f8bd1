"""JUnit XML, with one test case for each check."""

import linecache
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from dstar_check.reports.text import GetLine, Renderer, printable
from dstar_check.results import Result, exit_code, is_unmatched_guess

_COUNTS = {"failures": "failure", "errors": "error", "skipped": "skipped"}


def as_junit(
    results: list[Result], get_line: GetLine = linecache.getline, strict: bool = False
) -> str:
    root = Element("testsuites", name="dstar")
    suite = SubElement(root, "testsuite", name="dstar")
    for result in results:
        file = printable(result.file)
        name = f"{result.derivative} against {result.function}" if result.derivative else "load"
        place = {"classname": file, "file": file, "line": str(result.line)}
        case = SubElement(suite, "testcase", place, name=printable(name))
        outcome = SubElement(case, _outcome(result, strict))
        outcome.text = Renderer(get_line).check(result)
        if outcome.tag != "system-out" and result.findings:
            outcome.set("message", printable(result.findings[0].message))
            if outcome.tag != "skipped":
                outcome.set("type", result.findings[0].code)
    counts = {name: len(suite.findall(f"testcase/{tag}")) for name, tag in _COUNTS.items()}
    for name, count in {"tests": len(results), **counts}.items():
        suite.set(name, str(count))
        if name != "skipped":
            root.set(name, str(count))
    indent(root)
    # Character references keep the document right whatever the encoding of the output.
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "us-ascii").decode()}\n'


def _outcome(result: Result, strict: bool) -> str:
    code = exit_code([result], strict)
    if code == 2 and is_unmatched_guess(result):
        return "skipped"
    return ("system-out", "failure", "error")[code]
