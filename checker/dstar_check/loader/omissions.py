"""The parts of a notebook that are not run, where a check may depend on them."""

import linecache
import os
import re
from collections.abc import Iterator
from contextlib import suppress

from dstar_check.codes import Code
from dstar_check.files.cells import syntax_error
from dstar_check.files.notebooks import Omission, cell_of, omissions
from dstar_check.files.sources import SourceFile
from dstar_check.loader.effects import DEFINITIONS, body_effects
from dstar_check.loader.origins import root_of
from dstar_check.loader.skips import Reliance
from dstar_check.loader.verbs import has_settings
from dstar_check.results import Finding
from dstar_core.errors import DstarError
from dstar_core.source.text import line_span

# Their bodies are text, or run in another process.
_APART = re.compile(
    r"%%(bash|sh|script|cmd|perl|ruby|pypy|python[23]?|sx|system|!|writefile|file|html|HTML|js"
    r"|javascript|latex|markdown|svg|SVG)(\s|$)"
)
_NOT_PYTHON = re.compile(r"!|%\w|[?,;/]")


def omitted_parts(basis: Reliance, missing: str | None) -> Iterator[Finding]:
    """A warning for each part that may set a name which is needed, or one that is `missing`."""
    file = basis.loaded.file
    for part in omissions(_text(file)):
        names = [n for n in sorted(basis.names) if _sets(part, n, file) and _lasts(basis, part, n)]
        names += _set_indirectly(basis, part)
        defines_any = re.match(r"%(run|store|load|pylab)\b", part.source) or (
            part.is_cell and re.search(r"import\s+\*", part.source)
        )
        if names or (missing and defines_any):
            name = missing if missing and (missing in names or not names) else names[0]
            yield _warning(file, part, f"may set `{name}`")


def omitted_marks(file: str) -> Iterator[Finding]:
    """A warning for each cell whose marks are not checked."""
    for part in omissions(_text(file)):
        is_code = part.is_cell and not _APART.match(part.source.lstrip())
        if is_code and re.search(r"#\s*dstar\s*:\s*(deriv|diff|check)|@derivative_of", part.source):
            yield _warning(file, part, "has a mark")


def _text(file: str) -> str:
    return "".join(linecache.getlines(file))


def _warning(file: str, part: Omission, consequence: str) -> Finding:
    cell, first = cell_of(_text(file), part.line)[0], part.source.strip().partition("\n")[0]
    if not part.is_cell:
        what, advice = f"`{first}` in code cell {cell} is not run", "do that in plain Python"
    elif first.startswith("%%"):
        what = f"code cell {cell} is not run, since it starts with `{first.split()[0]}`"
        advice = "move that to a cell of plain Python"
    else:
        what, advice = f"code cell {cell} is not run, since it does not parse", "mend or delete it"
    message = f"{what}, and it {consequence}; {advice}"
    notes = list(filter(None, [syntax_error(part.source)]))
    return Finding.at(
        line_span(file, part.line), Code.SKIPPED_CELL, message, "warning", notes=notes
    )


def _sets(part: Omission, name: str, file: str) -> bool:
    """As far as a text shows that cannot be parsed."""
    source, word = part.source.strip(), rf"(?<![\w.]){re.escape(name)}\b"
    head, _, body = source.partition("\n")
    if source.startswith("%%"):
        options = r"^%%capture\b.*|--(out|err|proc)[ =]|-o\s*|^%%(sql|bigquery)\s+"
        if re.search(rf"({options}){word}", head):
            return True
        if head.startswith("%%timeit"):  # its assignments are local
            return _changes(source, word)
        return not _APART.match(source) and (_binds(body, word) or _changes(body, word))
    if script := re.match(r"%run\b.*?([^\s\"']+\.(?:i?py|ipynb))", head):
        with suppress(DstarError):
            text = SourceFile.read(os.path.join(os.path.dirname(file), script[1])).text
            return _binds(re.sub(r"(?m)^[ \t].*", "", text), word)
    if re.match(r"%(store\s+-r|xdel)\b", head):
        return bool(re.search(word, head))
    if not part.is_cell and _NOT_PYTHON.match(head) and not head.startswith("%time "):
        return head.startswith("%timeit") and _changes(source, word)
    source = source if part.is_cell else re.sub(r"(?s)=\s*[!%].*", "= 0", source)
    return _binds(source, word) or _changes(source, word)


def _set_indirectly(basis: Reliance, part: Omission) -> list[str]:
    """What is needed, and changed by a function of the notebook or as a library's setting."""
    source, script = re.sub(r"#.*", "", part.source).strip(), basis.loaded.script
    if _APART.match(source) or not (part.is_cell or source.startswith("%timeit")):
        return []
    found = set[str]()
    for name in script.impacts.functions.keys() - basis.checked:
        if re.search(rf"(?<!def )\b{name}\(", source):
            for function in script.impacts.functions[name]:
                found |= body_effects(function).changes & basis.names
    libraries = set(filter(has_settings, map(root_of, script.loads(basis.steps))))
    for name in filter(script.is_module, script.bound):
        if root_of(script.origins.of(name)[0]) in libraries and _changes(source, rf"\b{name}"):
            found.add(name)
    return sorted(found)


def _binds(source: str, word: str) -> bool:
    code = re.sub(r"#.*|\w\([^()\n]*\)", "", source)  # without comments and keyword arguments
    start = r"(?m)(^|[;:=])[ \t(\[%]*(\*?\w+[ ,]+)*"
    assigned = rf"{start}{word}(\s*,\s*\*?\w+)*[\s,)\]]*(:[^=\n]+)?([-+*/%@&|^]|\*\*|//)?=(?!=)"
    defined = rf"\b(c?p?def|class|for|as)\b[\w \t,]*?{word}(?=\s*([(:,]|in\b|$))|\bimport\b.*{word}"
    return bool(re.search(assigned, code) or re.search(defined, source, re.MULTILINE))


def _changes(source: str, word: str) -> bool:
    store = r"(\[[^\n=]*\]|\.\w+)+\s*[-+*/]?=(?!=)"
    verbs = r"append|extend|insert|update|sort|fill|pop|clear|(set|def[jv]|register|load_)\w*"
    method = rf"(\.\w+)*\.({verbs})\("
    return bool(re.search(rf"{word}({store}|{method})", re.sub(r"#.*", "", source)))


def _lasts(basis: Reliance, part: Omission, name: str) -> bool:
    """False where the name is bound anew before anything reads it."""
    for step in (each for each in basis.steps if each.node.lineno > part.line):
        if name in step.effects.binds and name not in step.effects.reads and not step.around:
            return False
        if name in step.effects.reads and not isinstance(step.node, DEFINITIONS):
            return True
    return True
