"""A generated derivative, with the mark that will keep it checked. This runs in the worker."""

import ast
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from dstar_check.files.insertion import SIGNATURE, Draft
from dstar_check.loader.effects import effects_of
from dstar_check.subjects.pairs import Pair
from dstar_core.backends.layout import literal
from dstar_core.backends.targets import TARGETS
from dstar_core.errors import DstarError, UnsupportedError
from dstar_core.generation import Generated, generate
from dstar_core.generation.caveats import SpecialCaseWarning
from dstar_core.inputs.declarations import declare, named_inputs, parameters_of, spell
from dstar_core.inputs.paths import parse_path
from dstar_core.marks import Returns, Wrt, declaration_of, require_generable, returned_kinds
from dstar_core.source.constants import Constants
from dstar_core.source.definitions import innermost

_NUMBERS = "the module's constants are written as numbers; generate again when they change"


@dataclass(frozen=True)
class Generation:
    """New code, with what it was generated from."""

    function: Callable[..., object]
    wrt: Wrt
    returns: Returns
    inputs: dict[str, object] | None
    inputs_line: int | None  # of another derivative's mark, whose inputs were used
    target: str
    generated: Generated
    caveats: list[str]
    sparse: bool = False
    projected: bool = False
    layout: str | None = None


def generation_for(
    function: Callable[..., object],
    pairs: list[Pair],
    wrt: list[str],
    returns: list[str],
    **options: Any,
) -> Generation:
    """An undeclared function takes its inputs from the mark of one of its derivatives."""
    own = [p for p in pairs if innermost(p.function) is innermost(function) and p.mark.inputs]
    if not own or declaration_of(function).inputs is not None:
        return _generation(function, None, wrt, returns, options)
    pair = min(own, key=_was_generated)
    try:
        return _generation(function, pair, wrt, returns, options)
    except DstarError:
        # The mark of generated code may hold guesses that the function has outgrown.
        if _was_generated(pair):
            with suppress(DstarError):
                return _generation(function, None, wrt, returns, options)
        raise


def replacement(derivative: Any, pairs: list[Pair], **options: Any) -> Draft:
    """Code that can stand in for a marked derivative, so that its callers need not change."""
    pair = next((p for p in pairs if innermost(p.derivative) is innermost(derivative)), None)
    if pair is None or pair.function is pair.derivative:
        raise DstarError("only a function that is marked `derivative_of` can be replaced")
    mark = pair.mark
    if mark.args or mark.layout not in (None, "matrix") or mark.scale != 1:
        raise DstarError("generated code has no `args`, `layout` or `scale`, as this mark has")
    require_generable(mark)
    options["layout"] = mark.layout
    wrt = [mark.wrt] if isinstance(mark.wrt, str) else list(mark.wrt or ())
    returns = list(map(str, returned_kinds(mark.returns)))
    made = draft_of(_generation(pair.function, pair, wrt, returns, options))
    new: Any = ast.parse(made.definition).body[0]
    names = [each.arg for each in (*new.args.args, *new.args.kwonlyargs)]
    if names != list(parameters_of(derivative)) and not _was_generated(pair):
        raise DstarError(
            f"generated code would take ({', '.join(names)}), so its callers would break"
        )
    return made


def inputs_of(pair: Pair) -> dict[str, object]:
    """Those of a mark's inputs that are the function's."""
    inputs = named_inputs(pair.mark.inputs, pair.function)
    known = declare(pair.function, None, inputs, pair.derivative).parameters
    return {key: kind for key, kind in inputs.items() if parse_path(key).parameter in known}


def _was_generated(pair: Pair) -> bool:
    return SIGNATURE in " ".join((pair.derivative.__doc__ or "").split())


def _generation(
    function: Callable[..., object],
    pair: Pair | None,
    wrt: list[str],
    returns: list[str],
    options: dict[str, Any],
) -> Generation:
    by: Wrt = (wrt[0] if len(wrt) == 1 else tuple(wrt)) or None
    kinds: Returns = returns[0] if len(returns) == 1 else tuple(returns) or "jacobian"
    inputs, line = None, None
    if pair:
        inputs, line = inputs_of(pair), pair.span.line
        by = by or (None if _was_generated(pair) else pair.mark.wrt)
    made = _generated(function, wrt=by, returns=kinds, inputs=inputs, **options)
    form = bool(options.get("sparse")), bool(options.get("projected")), options.get("layout")
    target = options.get("target", "python")
    return Generation(function, by, kinds, inputs, line, target, *made, *form)


def draft_of(new: Generation) -> Draft:
    generated, declaration = new.generated, declare(new.function, new.wrt, new.inputs)
    mark = {"wrt": literal(new.wrt)} if new.wrt else {}
    mark |= {"returns": literal(new.returns)} if new.returns not in ("jacobian", "gradient") else {}
    mark |= {"projected": "True"} if new.projected else {}
    mark |= {"layout": literal(new.layout)} if new.layout else {}
    guesses = {name: spell(declaration.inputs[name]) for name in declaration.guessed}
    imports, definition = [], generated.source
    if TARGETS[new.target].is_python:
        *head, last = ast.parse(generated.source).body
        definition = "".join(generated.source.splitlines(True)[last.lineno - 1 :])
        imports = _imports(head, last, innermost(new.function))
    code = generated.name, generated.source, imports, definition
    counts = generated.operations, generated.method
    return Draft(*code, mark, guesses, new.inputs_line, *counts, new.caveats)


def _generated(
    function: Any, keep_names: bool = True, **options: Any
) -> tuple[Generated, list[str]]:
    """The code and its caveats. A constant that decides a shape or a count must be a number."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SpecialCaseWarning)
            generated = generate(function, keep_names=keep_names, **options)
    except UnsupportedError:
        if not (keep_names and Constants(function).values):
            raise
        generated, caveats = _generated(function, False, **options)
        return generated, [*caveats, _NUMBERS]
    return generated, [str(each.message) for each in caught if each.category is SpecialCaseWarning]


def _imports(head: list[ast.stmt], definition: ast.stmt, function: object) -> list[str]:
    """Without what was copied from the user's own module so that the code could stand alone."""
    used = {each.id for each in ast.walk(definition) if isinstance(each, ast.Name)}
    lines = []
    for statement in head:
        names = effects_of(statement).binds & used
        is_ours = isinstance(statement, ast.Import) or any(n.startswith("dstar_") for n in names)
        if names and is_ours:
            lines.append(ast.unparse(statement))
        elif missing := names - getattr(function, "__globals__", {}).keys():
            raise DstarError(f"the code calls `{min(missing)}`; import it by that name")
    return lines
