"""The kind of a parameter that the user did not declare."""

import ast
import inspect
import typing
from dataclasses import dataclass, field
from typing import Any

from dstar_core import kinds
from dstar_core.source.definitions import definition_of, innermost
from dstar_core.source.purity import free_value

GUESSED_SIZE = "?"  # the name of a size that use shows to exist, but not how large it is
_OF_VECTORS = frozenset(
    """len sum mean prod dot vdot inner outer norm diff cumsum var std zip enumerate fsum roll
    concatenate sort logsumexp softmax""".split()  # noqa: SIM905
)
_OF_MATRICES = frozenset(
    ("inv", "det", "slogdet", "trace", "solve", "cholesky", "eigh", "eigvalsh", "svd", "pinv")
)
_CONVERSIONS = frozenset(("array", "asarray", "copy", "atleast_1d"))


def infer(
    function: object, parameter: inspect.Parameter, others: tuple[object, ...] = ()
) -> object:
    """From the default, else the annotation, else the uses here and in `others` of that name."""
    if parameter.default is not parameter.empty:
        return parameter.default
    annotation = _resolved(parameter.annotation, innermost(function))
    if (kind := _from_annotation(annotation)) is not None:
        return kind
    uses = _Uses(is_array="ndarray" in str(annotation).lower())
    for each in (function, *others):
        uses.scan(innermost(each), parameter.name)
    return uses.kind()


def is_annotated(function: object, parameter: inspect.Parameter) -> bool:
    """Whether the annotation declares a kind, as `Annotated[np.ndarray, real(3)]` does."""
    annotation = _resolved(parameter.annotation, innermost(function))
    return any(isinstance(each, kinds.Kind) for each in getattr(annotation, "__metadata__", ()))


def _resolved(annotation: object, function: object) -> object:
    if not isinstance(annotation, str):
        return annotation
    try:
        return eval(annotation, getattr(function, "__globals__", {}))
    except Exception:
        return annotation


def _from_annotation(annotation: Any) -> Any:
    if typing.get_origin(annotation) is typing.Annotated:
        declared = [each for each in annotation.__metadata__ if isinstance(each, kinds.Kind)]
        return declared[0] if declared else _from_annotation(annotation.__origin__)
    if isinstance(axes := getattr(annotation, "dim_str", None), str):  # jaxtyping
        names = [axis.rpartition("=")[2].lstrip("#") for axis in axes.split()]
        sized = (name for name in names if name != "..." and not name.startswith("*"))
        return kinds.real(tuple(int(name) if name.isdigit() else name for name in sized))
    if annotation is bool:
        return kinds.drawn(lambda rng: bool(rng.integers(2)))
    if annotation is complex:
        return kinds.real(dtype=complex)
    if annotation is float:
        return kinds.real()
    return kinds.integer(low=1, high=4) if annotation is int else None


@dataclass
class _Uses:
    is_array: bool
    is_count: bool = False
    least: list[int] = field(default_factory=list)  # the least size of each axis
    open_axes: set[int] = field(default_factory=set)
    exact: int | None = None
    scanned: set[tuple[Any, str]] = field(default_factory=set)

    def kind(self) -> object:
        if self.is_count:
            return kinds.integer(low=1, high=4)
        if self.is_array and not self.least:
            self.open(0)
        shape: list[int | str] = [
            GUESSED_SIZE if axis in self.open_axes and size <= 2 else size
            for axis, size in enumerate(self.least)
        ]
        return kinds.real(tuple([self.exact, *shape[1:]] if self.exact else shape))

    def at_least(self, axis: int, size: int) -> None:
        self.least += [1] * (axis + 1 - len(self.least))
        self.least[axis] = max(self.least[axis], size)

    def open(self, *axes: int) -> None:
        for axis in axes:
            self.at_least(axis, 1)
            self.open_axes.add(axis)

    def scan(self, function: object, name: str) -> None:
        definition = definition_of(function)
        if definition is None or (function, name) in self.scanned:
            return
        self.scanned.add((function, name))
        parents = {
            c: node for node in ast.walk(definition.node) for c in ast.iter_child_nodes(node)
        }
        for node in parents:
            if isinstance(node, ast.Name) and node.id == name and isinstance(node.ctx, ast.Load):
                self.note(function, node, parents)

    def note(self, function: object, node: ast.AST, parents: dict[ast.AST, ast.AST]) -> None:
        match parent := parents[node]:
            case ast.Subscript(value=value) if value is node:
                self.note_indices(node, parents)
            case ast.Assign(targets=[ast.Tuple(elts=names) | ast.List(elts=names)]):
                if any(isinstance(each, ast.Starred) for each in names):
                    self.open(0)
                else:
                    self.exact = len(names)
            case ast.For() | ast.comprehension() | ast.BinOp(op=ast.MatMult()):
                self.open(0)
            case ast.Attribute(attr=attribute) if not hasattr(float, attribute):
                self.open(*((0, 1) if attribute in ("T", "trace") else (0,)))
            case ast.BinOp() | ast.UnaryOp() if not self.least:
                # Through elementwise arithmetic, only a reduction says anything.
                self.note_reduction(parent, parents)
            case ast.Call(args=arguments) if node in arguments:
                self.note_call(function, parent, arguments.index(node), parents)

    def note_reduction(self, node: ast.AST, parents: dict[ast.AST, ast.AST]) -> None:
        while isinstance(parents[node], ast.BinOp | ast.UnaryOp | ast.Call):
            node = parents[node]
            if isinstance(node, ast.Call) and _called(node) in _OF_VECTORS:
                self.is_array = True

    def note_indices(self, node: ast.AST, parents: dict[ast.AST, ast.AST]) -> None:
        indices: list[Any] = []
        while isinstance(above := parents[node], ast.Subscript) and above.value is node:
            indices += getattr(above.slice, "elts", [above.slice])
            node = above
        real_axes = [each for each in indices if ast.unparse(each) not in ("None", "...")]
        for axis, index in enumerate(real_axes):
            position = _integer(index.upper if isinstance(index, ast.Slice) else index)
            if position is None or position < 0:
                self.open(axis)
            else:
                self.at_least(axis, position + (not isinstance(index, ast.Slice)))
            if start := _integer(getattr(index, "lower", None)):
                self.at_least(axis, start + 1)

    def note_call(
        self, function: Any, call: ast.Call, position: int, parents: dict[ast.AST, ast.AST]
    ) -> None:
        name = _called(call)
        helper = free_value(function, name) if isinstance(call.func, ast.Name) else None
        if (definition := definition_of(helper)) and position < definition.code.co_argcount:
            self.scan(helper, definition.code.co_varnames[position])
        elif name == "cross":
            self.exact = 3
        elif name == "range":
            self.is_count = True
        elif name in _OF_MATRICES or name in _OF_VECTORS:
            self.open(*((0, 1) if name in _OF_MATRICES and position == 0 else (0,)))
        elif name in _CONVERSIONS:
            if getattr(parents[call], "attr", "") != "ndim":  # which asks whether it is a scalar
                self.note(function, call, parents)
        else:
            self.note_reduction(call, parents)


def _called(call: ast.Call) -> str:
    return str(getattr(call.func, "attr", getattr(call.func, "id", "")))


def _integer(node: Any) -> int | None:
    try:
        value = ast.literal_eval(node)
    except ValueError:
        return None
    return value if isinstance(value, int) else None
