"""A generated derivative, with the mark that will keep it checked. This runs in the worker."""

import ast
from contextlib import suppress
from typing import Any

from dstar_check.pairs import Pair
from dstar_check.writing.insertion import SIGNATURE, Draft
from dstar_core.emit.layout import literal
from dstar_core.errors import DstarError
from dstar_core.generation import generate
from dstar_core.inputs.declarations import declare, named_inputs, spell
from dstar_core.marks import declaration_of
from dstar_core.source.definitions import innermost


def draft(
    function: Any, pairs: list[Pair], wrt: list[str], returns: list[str], **options: Any
) -> Draft:
    """An undeclared function takes its inputs from the mark of one of its derivatives."""
    own = [p for p in pairs if innermost(p.function) is innermost(function) and p.mark.inputs]
    if not own or declaration_of(function).inputs is not None:
        return _draft(function, None, wrt, returns, options)
    pair = min(own, key=_was_generated)
    try:
        return _draft(function, pair, wrt, returns, options)
    except DstarError:
        # The mark of generated code may hold guesses that the function has outgrown.
        if _was_generated(pair):
            with suppress(DstarError):
                return _draft(function, None, wrt, returns, options)
        raise


def _was_generated(pair: Pair) -> bool:
    return SIGNATURE in " ".join((pair.derivative.__doc__ or "").split())


def _draft(
    function: Any, pair: Pair | None, wrt: list[str], returns: list[str], options: dict[str, Any]
) -> Draft:
    by: Any = (wrt[0] if len(wrt) == 1 else tuple(wrt)) or None
    kinds: Any = returns[0] if len(returns) == 1 else tuple(returns) or "jacobian"
    inputs, inherited = None, None
    if pair:
        inputs, inherited = named_inputs(pair.mark.inputs, function), pair.span.line
        known = declare(function, None, inputs, pair.derivative).parameters
        inputs = {
            key: kind for key, kind in inputs.items() if key.split(".")[0].split("[")[0] in known
        }
        by = by or (None if _was_generated(pair) else pair.mark.wrt)
    generated = generate(function, wrt=by, returns=kinds, inputs=inputs, **options)
    declaration = declare(function, by, inputs)
    mark = {"wrt": literal(by)} if by else {}
    mark |= {"returns": literal(kinds)} if kinds not in ("jacobian", "gradient") else {}
    guesses = {name: spell(declaration.inputs[name]) for name in declaration.guessed}
    imports, definition = [], generated.source
    if options.get("target") != "c":
        *head, last = ast.parse(generated.source).body
        imports = [ast.unparse(statement) for statement in head]
        definition = "".join(generated.source.splitlines(True)[last.lineno - 1 :])
    counts = generated.operations, generated.method
    return Draft(
        generated.name, generated.source, imports, definition, mark, guesses, inherited, *counts
    )
