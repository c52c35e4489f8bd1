"""Generating in one form after another, until the code serves the calls that it must serve."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from dstar_check.drafts.duties import Duty, Miss, duties_to_calls
from dstar_check.drafts.forms import Call, Form, Study, as_declared
from dstar_check.drafts.shapes import Runner
from dstar_check.pairing.guard import trials
from dstar_check.subjects.pairs import Pair
from dstar_core.errors import DstarError, MarkError, UnsupportedError
from dstar_core.generation import Generated, generate
from dstar_core.generation.caveats import SpecialCaseWarning
from dstar_core.generation.witness import TieWarning
from dstar_core.inputs.declarations import Declaration, declare, named_inputs, parameters_of
from dstar_core.inputs.draws import size_names
from dstar_core.inputs.inference import GUESSED_SIZE
from dstar_core.inputs.paths import parse_path
from dstar_core.ir.sizes import SizeError
from dstar_core.marks import Returns, Wrt, returned_kinds
from dstar_core.source.constants import Constants

MOST_EXAMPLES = 3  # calls from which shapes are taken
_CAVEATS = (SpecialCaseWarning, TieWarning)
_NUMBERS = "the module's constants are written as numbers; generate again when they change"


@dataclass(frozen=True)
class Source:
    """A derivative's mark whose inputs are used, if any, and those that may take other shapes."""

    pair: Pair | None
    loose: tuple[str, ...] = ()


@dataclass(frozen=True)
class Generation:
    """New code, with what it was generated from."""

    function: Callable[..., object]
    wrt: Wrt
    returns: Returns
    form: Form
    inputs_line: int | None  # of another derivative's mark, whose inputs were used
    target: str
    generated: Generated
    caveats: list[str]
    sparse: bool = False
    projected: bool = False
    layout: str | None = None
    notes: list[str] = field(default_factory=list)
    misses: list[Miss] = field(default_factory=list)  # of the calls that it was held against

    @property
    def inputs(self) -> dict[str, object]:
        return self.form.inputs


def inputs_of(pair: Pair) -> dict[str, object]:
    """Those of a mark's inputs that are the function's."""
    inputs, known = named_inputs(pair.mark.inputs, pair.function), parameters_of(pair.function)
    if not hasattr(pair.function, "__code__"):  # its parameters may borrow the derivative's names
        known = declare(pair.function, None, inputs, pair.derivative).parameters
    return {key: kind for key, kind in inputs.items() if parse_path(key).parameter in known}


class Choice:
    """`options` are those of `generate`, and `calls` those that the function is known to get."""

    def __init__(
        self,
        function: Callable[..., object],
        wrt: Wrt,
        returns: Returns,
        options: dict[str, Any],
        calls: list[Call],
    ) -> None:
        self.function, self.wrt, self.returns, self.options = function, wrt, returns, options
        self.calls = calls
        self.target = options.get("target", "python")
        self.has_arrays = self.target in ("python", "staged") and not options.get("unroll")
        self._obstacle: DstarError | None = None  # to the last form that was tried and failed

    def best(self, sources: list[Source], duties: list[Duty], may_be_matrix: bool) -> Generation:
        """The first that meets every duty and serves every call, else the nearest."""
        found: list[Generation] = []
        errors: list[DstarError] = []
        for source, form in self._forms(sources, errors):
            changes = {"effort": "quick"} if found else {}
            try:
                found.append(self._held(self._generate(source, form, changes), duties))
                is_misshapen = any(not each.raises for each in found[-1].misses)
                if is_misshapen and may_be_matrix and not form.is_elementwise:
                    changes |= {"effort": "quick", "layout": "matrix"}
                    found.append(self._held(self._generate(source, form, changes), duties))
            except DstarError as error:
                errors.append(error)
                self._obstacle = error
            if found and not found[-1].misses:
                break
        if not found:
            # That of the user's own shapes, rather than that of a guess.
            raise next((e for e in errors if e.span and not isinstance(e, SizeError)), errors[-1])
        best = min(found, key=_distance)
        if best is not found[0] and self.options.get("effort") != "quick":
            again = self._generate(Source(None), best.form, {"layout": best.layout})
            best = replace(best, generated=again.generated)
        return best

    def as_declared(self, source: Source) -> Generation:
        """From the marks and the function's text alone."""
        inputs = inputs_of(source.pair) if source.pair else {}
        return self._generate(source, as_declared(self._declare(inputs), inputs), {})

    def study(self, source: Source, call: Call | None = None) -> Study:
        inputs = inputs_of(source.pair) if source.pair else {}
        owner = {}
        try:
            declaration = self._declare(inputs)
        except MarkError:
            if not (call and "self" in call.names):
                raise
            inputs, owner = inputs | {"self": call.arguments["self"]}, {"self": call.names["self"]}
            declaration = self._declare(inputs)
        with trials():
            return Study(
                declaration, inputs, owner, source.loose, call, self.calls, self.has_arrays
            )

    def _declare(self, inputs: dict[str, object]) -> Declaration:
        return declare(self.function, self.wrt, inputs or None)

    def _forms(
        self, sources: list[Source], errors: list[DstarError]
    ) -> Iterator[tuple[Source, Form]]:
        seen: set[str] = set()
        for source in sources:
            try:
                for form in self._forms_of(source):
                    key = repr((form.inputs, form.is_elementwise))
                    if key not in seen:
                        seen.add(key)
                        yield source, form
            except DstarError as error:
                errors.append(error)

    def _forms_of(self, source: Source) -> Iterator[Form]:
        """Calls say more than a guess. A mark says more than either, as its author can edit it."""
        inputs = inputs_of(source.pair) if source.pair else {}
        try:
            declaration = self._declare(inputs)
        except MarkError:
            if not (owned := [call for call in self.calls if "self" in call.names]):
                raise
            yield from self._studied(source, owned[0])
            raise
        if source.loose or declaration.guessed or set(declaration.assumed) - {"self"}:
            examples: list[Call | None] = [*self.calls[:MOST_EXAMPLES]]
            if self.has_arrays or GUESSED_SIZE not in size_names(declaration.inputs):
                examples.insert(0 if source.loose else len(examples), None)
            for call in examples:
                yield from self._studied(source, call)
        yield as_declared(declaration, inputs)

    def _studied(self, source: Source, call: Call | None) -> list[Form]:
        study, options = self.study(source, call), self.options
        is_plain = not any(options.get(each) for each in ("sparse", "projected", "layout"))
        is_plain &= not any(str(kind).endswith("p") for kind in returned_kinds(self.returns))
        may_batch = is_plain and self.target == "python" and options.get("unroll") is None
        has_loops = self.target == "c" and bool(size_names(study.declaration.inputs))
        with trials():
            may_open = self.has_arrays or (has_loops and not options.get("unroll"))
            return list(study.forms(may_open, may_batch))

    def _generate(self, source: Source, form: Form, changes: dict[str, Any]) -> Generation:
        options = self.options | changes
        given: Any = {"wrt": self.wrt, "returns": self.returns, "inputs": form.inputs or None}
        if form.is_elementwise and self.has_arrays:
            # The target for batches writes out every loop and array, however long.
            trial = _generated(self.function, False, **given, effort="quick")[0]
            if not trial.sparsity:
                raise UnsupportedError("its loops or arrays are too long to be written out")
            options["target"] = "numpy"
        generated, caveats = _generated(self.function, True, **given, **options)
        notes = [each for each in caveats if each == _NUMBERS]  # nothing to act on yet
        caveats = [each for each in caveats if each != _NUMBERS]
        if form.closed and self.has_arrays:
            why = f", since {self._obstacle.message}" if self._obstacle else ""
            names = " and ".join(f"`{name}`" for name in form.closed)
            notes.append(f"the code takes {names} only at the size in its mark{why}")
        return Generation(
            self.function,
            self.wrt,
            self.returns,
            form,
            source.pair.span.line if source.pair else None,
            options.get("target", "python"),
            generated,
            caveats,
            bool(options.get("sparse")),
            bool(options.get("projected")),
            options.get("layout"),
            notes,
        )

    def _held(self, new: Generation, duties: list[Duty]) -> Generation:
        """With the ways in which it fails the duties, and the calls of its function."""
        if not self.has_arrays and self.target != "numpy":
            return new
        declaration = self._declare(new.inputs)
        own, code = list(declaration.parameters), new.generated.function
        misses = []
        with trials():
            calls = self.calls if self.has_arrays else []
            for duty in duties + duties_to_calls(Runner(declaration), calls):
                if miss := duty.missed_by(code, own):
                    misses.append(miss)
        return replace(new, misses=misses)


def _distance(new: Generation) -> tuple[int, int, int]:
    """What old code did counts first, and a call that raises before another layout."""
    old = [each for each in new.misses if each.was_served]
    return sum(each.raises for each in old), len(old), len(new.misses)


def _generated(function: Any, keep_names: bool, **options: Any) -> tuple[Generated, list[str]]:
    """The code and its caveats. A constant that decides a shape must be a number."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SpecialCaseWarning)
            warnings.simplefilter("always", TieWarning)
            generated = generate(function, keep_names=keep_names, **options)
    except UnsupportedError:
        if not (keep_names and Constants(function).values):
            raise
        generated, caveats = _generated(function, False, **options)
        return generated, [*caveats, _NUMBERS]
    caveats = [str(each.message) for each in caught if each.category in _CAVEATS]
    return generated, caveats
