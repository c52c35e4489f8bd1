"""A generated derivative, with the mark that will keep it checked. This runs in the worker."""

import ast
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from dstar_check.checks.staleness import was_generated
from dstar_check.drafts.choice import Choice, Generation, Source, inputs_of
from dstar_check.drafts.duties import Duty, duties_of
from dstar_check.drafts.forms import Call
from dstar_check.files.insertion import Draft
from dstar_check.loader.effects import effects_of
from dstar_check.pairing.guard import trials
from dstar_check.subjects.pairs import Pair
from dstar_core.backends.layout import literal
from dstar_core.backends.targets import TARGETS
from dstar_core.errors import DstarError, MarkError
from dstar_core.inputs.declarations import declare
from dstar_core.marks import Returns, Wrt, declaration_of, returned_kinds
from dstar_core.source.definitions import innermost, name_of

FindCalls = Callable[[Any], list[Call]]  # gives those of a function


def generation_for(
    function: Callable[..., object],
    pairs: list[Pair],
    find_calls: FindCalls,
    wrt: list[str],
    returns: list[str],
    **options: Any,
) -> Generation:
    """An undeclared function takes its inputs from the mark of one of its derivatives."""
    choice, sources, earlier = _plan(function, pairs, find_calls, wrt, returns, options)
    duties: list[Duty] = []
    if earlier and sources[0].loose:  # its mark does not say whether it is elementwise
        with suppress(DstarError), trials():
            duties = duties_of(earlier.derivative, choice.study(sources[0]), [])
    new = choice.best(sources, duties, may_be_matrix=False)
    return replace(new, misses=[each for each in new.misses if not each.was_served])


def generations_to_audit(
    function: Callable[..., object],
    pairs: list[Pair],
    find_calls: FindCalls,
    wrt: list[str],
    returns: list[str],
    **options: Any,
) -> Iterator[Generation]:
    """New code, and then code for the inputs that releases took before they read a file's calls."""
    yield (new := generation_for(function, pairs, find_calls, wrt, returns, **options))
    choice, sources, _ = _plan(function, pairs, find_calls, wrt, returns, options)
    with suppress(DstarError):
        plain = choice.as_declared(sources[0])
        yield from [plain] if plain.generated.source != new.generated.source else []


def _plan(
    function: Callable[..., object],
    pairs: list[Pair],
    find_calls: FindCalls,
    wrt: list[str],
    returns: list[str],
    options: dict[str, Any],
) -> tuple[Choice, list[Source], Pair | None]:
    """Also the same derivative as it was generated before, if it is there."""
    by, kinds = as_wrt(wrt), as_returns(returns)
    own = [p for p in pairs if innermost(p.function) is innermost(function) and p.mark.inputs]
    own = own if declaration_of(function).inputs is None else []
    by_hand = next((p for p in own if not was_generated(p.derivative)), None)
    earlier = next((p for p in own if not by_hand and _is_same(p, by, kinds)), None)
    sources = [Source(None)]
    if by_hand:  # its author's sizes stand, unless the file's calls have others
        by, sources = by or by_hand.mark.wrt, [Source(by_hand), loosened(by_hand)]
    elif own:  # the mark of generated code may hold guesses that the function has outgrown
        sources.insert(0, loosened(earlier or own[0]))
    calls = [] if _is_declared(function, by) else find_calls(function)
    return Choice(function, by, kinds, options, calls), sources, earlier


def _is_declared(function: object, wrt: Wrt) -> bool:
    """Whether its own mark says all, so that none of the script need run."""
    with suppress(MarkError):
        declaration = declare(function, wrt, None)
        return not (declaration.guessed or set(declaration.assumed) - {"self"})
    return False


def loosened(pair: Pair) -> Source:
    return Source(pair, tuple(inputs_of(pair)))


def as_wrt(names: list[str]) -> Wrt:
    return (names[0] if len(names) == 1 else tuple(names)) or None


def as_returns(kinds: list[str]) -> Returns:
    return kinds[0] if len(kinds) == 1 else tuple(kinds) or "jacobian"


def _is_same(pair: Pair, wrt: Wrt, returns: Returns) -> bool:
    def kinds(each: Returns) -> list[str]:
        return [str(kind).replace("gradient", "jacobian") for kind in returned_kinds(each)]

    return pair.mark.wrt == wrt and kinds(pair.mark.returns) == kinds(returns)


def draft_of(new: Generation, home: object = None) -> Draft:
    """For the module of the function `home`, by default that of the differentiated function."""
    generated, declaration = new.generated, declare(new.function, new.wrt, new.inputs)
    mark = {"wrt": literal(new.wrt)} if new.wrt else {}
    mark |= {"returns": literal(new.returns)} if new.returns not in ("jacobian", "gradient") else {}
    mark |= {"projected": "True"} if new.projected else {}
    mark |= {"layout": literal(new.layout)} if new.layout else {}
    imports, borrowed, definition = list[str](), list[str](), generated.source
    if TARGETS[new.target].is_python:
        *head, last = ast.parse(generated.source).body
        definition = "".join(generated.source.splitlines(True)[last.lineno - 1 :])
        imports, borrowed = _imports(head, last, innermost(new.function), innermost(home))
    variable = "_".join(
        re.findall(r"\w+", " ".join(map(str, declaration.wrt)).replace("self.", ""))
    )
    is_by_default = declaration.wrt == declare(new.function, None, new.inputs).wrt
    code = generated.name, generated.source, imports, definition
    counts = generated.operations, generated.method
    caveats = (
        new.caveats
        + [
            f"the code will {miss.reason}, which `{name_of(new.function)}` takes"
            for miss in new.misses
            if miss.raises
        ][:1]
    )
    draft = Draft(*code, mark, new.form.written, new.inputs_line, *counts, caveats, _notes(new))
    return replace(draft, variable=variable, is_by_default=is_by_default, borrowed=borrowed)


def _notes(new: Generation) -> list[str]:
    guesses = ", ".join(f'"{name}": {new.form.written[name]}' for name in new.form.guessed)
    guess = (
        f"no call of `{name_of(new.function)}` shows these shapes, so they are a guess: "
        f"inputs={{{guesses}}}. If it is wrong, correct it in the mark and generate again"
    )
    return [guess] * bool(guesses) + new.notes


def _imports(
    head: list[ast.stmt], definition: ast.stmt, function: Any, home: Any
) -> tuple[list[str], list[str]]:
    """Those of libraries, and those of the function's module if the code will be in another.

    What was copied from that module, so that the code could stand alone, is left out.
    """
    used = {each.id for each in ast.walk(definition) if isinstance(each, ast.Name)}
    module = getattr(function, "__globals__", {})
    local = {each.arg for each in ast.walk(definition) if isinstance(each, ast.arg)}
    local |= {e.id for e in ast.walk(definition) if isinstance(e, ast.Name) and _is_store(e)}
    lines, own = [], (used - local) & module.keys()
    for statement in head:
        names = effects_of(statement).binds & used
        is_ours = isinstance(statement, ast.Import) or any(n.startswith("dstar_") for n in names)
        if names and is_ours:
            lines.append(ast.unparse(statement))
            own -= names
        elif missing := names - module.keys():
            raise DstarError(f"the code calls `{min(missing)}`; import it by that name")
    if not own or getattr(home, "__globals__", module) is module:
        return lines, []
    # Inside the derivative, the import meets no name of its file, and follows later changes.
    return lines, [f"from {module['__name__']} import {', '.join(sorted(own))}"]


def _is_store(name: ast.Name) -> bool:
    return isinstance(name.ctx, ast.Store)
