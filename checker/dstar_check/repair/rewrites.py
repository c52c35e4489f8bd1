"""Generated code for one stage of a derivative, or for its result, in the user's own names."""

import ast
import copy
import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import FunctionType
from typing import Any

import numpy as np

from dstar_check.blame.evidence import Evidence
from dstar_check.blame.stages import Intermediate
from dstar_check.blame.suspects import Suspect
from dstar_check.repair.edits import Candidate, Source, Splice
from dstar_check.repair.scopes import Scope
from dstar_check.repair.snippets import Snippet, snippets
from dstar_check.subjects.subject import Sample, Subject
from dstar_check.subjects.user_code import UserCodeError
from dstar_core import kinds
from dstar_core.errors import DstarError
from dstar_core.generation import generate
from dstar_core.inputs.paths import copied
from dstar_core.source.definitions import definition_of
from dstar_core.source.text import remember

COST = 6.0  # on the scale of `priors`: a new formula ranks after the usual slips
MOST_INSTRUCTIONS = 300  # of the function's trace; more would be no repair but a rewrite
_serial = itertools.count()

Place = tuple[Source, ast.stmt | ast.expr, Scope]


@dataclasses.dataclass(frozen=True)
class _Request:
    """What an expression should be: a derivative of the function, or of one of its stages."""

    node: ast.expr
    stage: tuple[str, int] | None  # its name and line
    kind: str
    wrt: tuple[str, ...]
    shape: tuple[int, ...]
    meaning: str


def generated_edits(
    evidence: Evidence,
    stages: list[Intermediate],
    suspects: list[Suspect],
    places: Mapping[ast.stmt | ast.expr, Place],
) -> Iterator[tuple[Suspect, Candidate]]:
    sample, subject = evidence.cases[0].sample, evidence.subject
    symbolic = evidence.judge.references.symbolic(sample)
    if not symbolic or len(symbolic.instructions) > MOST_INSTRUCTIONS:
        return
    if not subject.can_be_generated(sample):
        return
    for suspect, request in _requests(evidence, stages, suspects):
        source, statement, scope = places[suspect.statement]
        for text, arguments in _sources(subject, sample, request):
            for snippet in snippets(text, arguments, scope, subject.scale):
                if candidate := _edit(source, statement, request, snippet):
                    yield suspect, candidate


def _requests(
    evidence: Evidence, stages: list[Intermediate], suspects: list[Suspect]
) -> Iterator[tuple[Suspect, _Request]]:
    """The first stage that is not what its name says, then each wrong part of the result."""
    subject, by_statement = evidence.subject, {each.statement: each for each in suspects}
    wrt = tuple(map(str, subject.declaration.wrt))
    for stage in [each for each in stages if each.miss and each.site.statement in by_statement][:1]:
        assert stage.miss
        quantity, statement = stage.miss.quantity, stage.site.statement
        kind = {"tangent": "jacobian", "second": "hessian"}.get(quantity.kind)
        by = [each for each in wrt if f"/d({each})" in str(stage.meaning)]
        if kind and by and quantity.of.name and quantity.of.span and type(statement) is ast.Assign:
            place, shape = (quantity.of.name, quantity.of.span.line), stage.miss.found.shape
            request = _Request(statement.value, place, kind, tuple(by), shape, str(stage.meaning))
            yield by_statement[statement], request
    wrong = [each.part for each in evidence.cases[0].comparisons if each.wrong.any()]
    own = definition_of(subject.derivative)
    for suspect in suspects if len(wrong) == 1 and wrong[0].order else ():
        statement, part = suspect.statement, wrong[0]
        node = statement.value if isinstance(statement, ast.Return) else None
        if part.position is not None:
            node = node.elts[part.position] if isinstance(node, ast.Tuple) else None
        if node and suspect.site.definition is own and subject.layout in (None, "diagonal"):
            shape = getattr(evidence.recording.examples.get(node), "shape", ())
            yield suspect, _Request(node, None, part.kind, wrt, shape, f"the {part.title}")


def _sources(
    subject: Subject, sample: Sample, request: _Request
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Generated modules for all sizes, then for these; with arguments on which to run them."""
    drawn = sample.point.arguments
    value = subject.arguments(sample, drawn, drawn, None) if not subject.wiring.from_result else {}
    directions = [
        value[n] for n in (*subject.wiring.tangents, *subject.wiring.adjoints) if n in value
    ]
    arguments = {name: drawn[name] for name in subject.declaration.parameters if name in drawn}
    # An elementwise function's derivative, in the shape of its input, is the gradient of its sum.
    is_alike = bool(request.shape) and request.shape == sample.point.blocks[0].shape
    sums = [False] if not is_alike or request.kind not in ("jacobian", "gradient") else [True]
    # Code for scalars stays so, unless the function would take arrays too.
    is_scalar = not (request.shape or any(block.shape for block in sample.point.blocks))
    is_scalar = is_scalar and not _takes_arrays(subject, sample)
    for is_summed, is_open in itertools.product(sums, (True, False)):
        function = _target(subject.function, request.stage, is_summed)
        inputs = {name: _kind(subject, name, each, is_open) for name, each in arguments.items()}
        wrt = request.wrt if request.wrt[1:] else request.wrt[0]
        options: Any = {"effort": "quick", "unroll": is_scalar, "keep_names": True}
        with suppress(DstarError):
            made = generate(function, wrt=wrt, returns=request.kind, inputs=inputs, **options)
            extra = [
                n
                for n in made.function.__code__.co_varnames[: made.function.__code__.co_argcount]
                if n not in arguments
            ]
            yield made.source, copied(arguments | dict(zip(extra, directions, strict=False)))


def _takes_arrays(subject: Subject, sample: Sample) -> bool:
    arguments = copied(sample.point.arguments)
    for block in sample.point.blocks:
        block.path.set(arguments, np.full(2, block.value))
    with suppress(UserCodeError):
        return bool(subject.value(arguments).size > sample.value.size)
    return False


def _kind(subject: Subject, name: str, value: Any, is_open: bool) -> Any:
    """A whole number becomes a float, so that it is not compiled in."""
    declared = subject.declaration.inputs.get(name)
    if isinstance(declared, kinds.Real) and not (np.ndim(declared.low) or np.ndim(declared.high)):
        shape = tuple(f"size{n}" if is_open and n > 1 else n for n in np.shape(value))
        return dataclasses.replace(declared, shape=shape)
    return float(value) if type(value) is int and is_open else value


def _target(function: Any, stage: tuple[str, int] | None, is_summed: bool) -> Any:
    """The function, or a copy that ends at a stage, or that returns the sum of its result."""
    definition = definition_of(function)
    if (
        not (stage or is_summed)
        or not definition
        or not isinstance(definition.node, ast.FunctionDef)
    ):
        return function
    node = copy.deepcopy(definition.node)
    node.decorator_list, node.returns = [], None
    if stage:
        node.body = [each for each in node.body if each.lineno <= stage[1]]
        node.body.append(ast.Return(ast.parse(stage[0], mode="eval").body))
    for each in ast.walk(node) if is_summed else ():
        if isinstance(each, ast.Return) and each.value:
            each.value = ast.Call(ast.Name("__sum__", ast.Load()), [each.value], [])
    node.args.defaults, node.args.kw_defaults = [], [None] * len(node.args.kwonlyargs)
    for parameter in (each for each in ast.walk(node.args) if isinstance(each, ast.arg)):
        parameter.annotation = None
    remember(
        file := f"<stage {next(_serial)}>", text := ast.unparse(ast.fix_missing_locations(node))
    )
    cells = zip(definition.code.co_freevars, function.__closure__ or (), strict=True)
    namespace = function.__globals__ | {name: cell.cell_contents for name, cell in cells}
    code = next(each for each in compile(text, file, "exec").co_consts if hasattr(each, "co_name"))
    made = FunctionType(code, namespace | {"__sum__": np.sum}, None, function.__defaults__)
    made.__kwdefaults__ = function.__kwdefaults__
    return made


def _edit(
    source: Source, statement: ast.stmt | ast.expr, request: _Request, snippet: Snippet
) -> Candidate | None:
    splices, start = [source.replace(request.node, snippet.result)], source.range(statement)[0]
    margin = source.whole[source.line_starts[statement.lineno - 1] : start]
    if snippet.statements:
        if not margin.isspace():
            return None
        splices.append(Splice(start, start, "".join(f"{s}\n{margin}" for s in snippet.statements)))
    reason = f"it is not {request.meaning}, and no small edit mends it"
    return Candidate(source, request.node, tuple(splices), COST, reason, is_generated=True)
