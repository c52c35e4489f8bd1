"""Hooks that read the switches of a function and of its derivative as they run."""

import ast
import math
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dstar_check.arrays import Array
from dstar_check.subjects.subject import Sample, Subject
from dstar_check.subjects.user_code import UserCodeError
from dstar_check.tensors import home_of
from dstar_check.verdict.switches import AT_ZERO, Form, Level, Reading, Switch, Threshold, numbers
from dstar_core.inputs.paths import Arguments
from dstar_core.ir.program import TOLERANCE
from dstar_core.source.definitions import definition_of
from dstar_core.source.hooks import Hooks
from dstar_core.source.rewriter import Site

RUN_WORK, NOTE_WORK = 300, 25  # in calls of a hook: to start a run, and to read a switch
MOST_CONTESTANTS = 8  # entries of an array of which each is tried as the largest
MOST_KNOTS = 32  # of a table; of a longer one, so many are spread over it
_DIVISIONS, _JOINS = (ast.Mod, ast.FloorDiv), (ast.BitAnd, ast.BitOr, ast.Mult)


class _TooLongError(BaseException):
    """Passes through the user's `except Exception`."""


class Watcher(Hooks):
    def __init__(self, subject: Subject) -> None:
        super().__init__()
        self.subject = subject
        self.thresholds: dict[Switch, Threshold] = defaultdict(Threshold)
        self.work = 0  # counted, never timed, so that a seed fixes the verdict
        self._limit = math.inf
        self._reading, self._in_derivative = Reading(), False
        self._idle: dict[Site, bool] = {}
        self._dividends: dict[ast.AST, Any] = {}
        self._divisions: dict[Site, Site] = {}  # the site of each `%` and `//`, by its divisor's
        self._tests: dict[Any, tuple[Any, Array]] = {}  # by node and by id: positive where true

    def of(self, sample: Sample) -> Reading:
        if "switches" not in sample.memo:
            sample.memo["switches"] = self.read(sample, sample.point.arguments)
        return sample.memo["switches"]  # type: ignore[no-any-return]

    def read(self, model: Sample, arguments: Arguments, patience: float = math.inf) -> Reading:
        """A run at these arguments, with the model's directions, cut short after so much work."""
        self._reading = reading = Reading()
        self._tests, self._in_derivative = {}, False
        start, self._limit = self.work, self.work + patience
        self.work += RUN_WORK
        try:
            # What is raised here is found again, and reported, by the verdict.
            with suppress(UserCodeError):
                first, result = self.subject.forward(arguments, self)
                value = self.subject.as_value(result, arguments)
                reading.in_domain = value.dtype.kind in "fiubc" and bool(np.isfinite(value).all())
                self._in_derivative = True
                if reading.in_domain:
                    self.subject.backward(model, arguments, first, result, self)
        except _TooLongError:
            reading.is_whole = False
        reading.work = self.work - start
        return reading

    def compare(self, site: Site, left: Any, right: Any) -> Any:
        outcome = super().compare(site, left, right)
        a, b = numbers(left), numbers(right)
        if a is None or b is None or self._are_counts(site, a, b) or site.name in ("Eq", "NotEq"):
            return outcome
        if site.ends_loop and any(e.size == 1 and abs(e.flat[0]) <= TOLERANCE for e in (a, b)):
            return outcome  # a solver's test of convergence
        level = self._against(site, 0, Form.TEST, a, b, site.name in ("Lt", "GtE"))
        if level is not None:
            self._keep_test(site.node, outcome, level if site.name[0] == "G" else -level)
        return outcome

    def value(self, site: Site, value: Any) -> Any:
        self.work += 1 + value.size // 500 if type(value) is np.ndarray else 1
        if self.work > self._limit:
            raise _TooLongError
        if (is_idle := self._idle.get(site)) is None:
            is_idle = self._idle[site] = _is_idle(site)
        # This runs for every expression, and most can neither hold a switch nor pass on a test.
        if is_idle and not (type(value) is np.ndarray and id(value) in self._tests):
            return value
        node, parent = site.node, site.parent
        if type(parent) is ast.Slice and isinstance(value, int | np.integer):
            self._reading.counts.setdefault(abs(int(value)), site)
        elif isinstance(getattr(parent, "op", None), _DIVISIONS):
            if node is getattr(parent, "left", None) or node is getattr(parent, "target", None):
                self._dividends[parent] = value
            else:
                if site not in self._divisions:
                    self._divisions[site] = replace(site, node=parent, parent=None)
                self._remainder(self._divisions[site], self._dividends.pop(parent, None), value)
        if self._tests:
            self._follow_tests(site, value)
        return value

    def callee(self, site: Site, function: Any) -> Any:
        name = getattr(function, "__name__", None)
        rule = _RULES.get(name) if isinstance(name, str) else None
        is_users = isinstance(function, FunctionType) and definition_of(function)
        if rule is None or site.ends_loop or is_users or hasattr(function, "__func__"):
            return super().callee(site, function)
        owner = getattr(function, "__self__", None)
        receiver = [owner] if isinstance(owner, np.ndarray | np.generic) or home_of(owner) else []

        def watched(*arguments: object, **options: object) -> object:
            with suppress(TypeError, ValueError):  # another function of the same name
                rule(self, site, *receiver, *arguments, **options)
            return function(*arguments, **options)

        return watched

    def _note(
        self, switch: Switch, values: Array, edges: Array | None = AT_ZERO, ties_up: bool = False
    ) -> None:
        self.work += NOTE_WORK + values.size // 50
        level = self._reading.levels.setdefault(switch, Level([], edges, ties_up))
        level.parts.append(values.astype(float).ravel())

    def _switch(self, site: Site, number: int, form: Form) -> Switch:
        return Switch(site, number, form, self._in_derivative)

    def _are_counts(self, site: Site, a: Array, b: Array) -> bool:
        if "f" in (a.dtype.kind, b.dtype.kind):
            return False
        for side in (a, b):
            if side.size == 1:
                self._reading.counts.setdefault(abs(int(side.flat[0])), site)
        return True

    def _against(
        self,
        site: Site,
        number: int,
        form: Form,
        left: object,
        right: object,
        ties_up: bool = False,
    ) -> Array | None:
        a, b = numbers(left), numbers(right)
        if a is None or b is None or self._are_counts(site, a, b):
            return None
        if any(side.size == 1 and np.isinf(side.flat[0]) for side in (a, b)):
            return None
        switch, level = self._switch(site, number, form), np.asarray(a - b)
        self.thresholds[switch].see(a, b)
        self._note(switch, level, AT_ZERO, ties_up)
        return level

    def _keep_test(self, node: ast.AST, outcome: object, level: Array) -> None:
        self._tests[node] = outcome, level
        if type(outcome) is np.ndarray:  # it is kept, so that its id stays its own
            self._tests[id(outcome)] = outcome, level

    def _follow_tests(self, site: Site, value: object) -> None:
        """Through names, `~`, `&` and `|`: two conditions at once are a switch of their own."""
        node, tests = site.node, self._tests
        if type(node) is ast.Name and id(value) in tests:
            tests[node] = tests[id(value)]
        elif type(node) is ast.UnaryOp and type(node.op) is ast.Invert and node.operand in tests:
            self._keep_test(node, value, -tests.pop(node.operand)[1])
        elif _is_join(node) and node.left in tests and node.right in tests:
            join = np.maximum if type(node.op) is ast.BitOr else np.minimum
            level = np.asarray(join(tests.pop(node.left)[1], tests.pop(node.right)[1]))
            self._keep_test(node, value, level)
            self._note(self._switch(site, 0, Form.TEST), level)

    def _kink(self, site: Site, x: object, *more: object, **options: object) -> None:
        self._against(site, 0, Form.KINK, x, 0)

    def _clip(
        self, site: Site, x: object, low: object = None, high: object = None, **options: object
    ) -> None:
        self._against(site, 0, Form.FLOOR, x, options.get("a_min", options.get("min", low)))
        self._against(site, 1, Form.CEILING, x, options.get("a_max", options.get("max", high)))

    def _extreme(self, site: Site, form: Form, *arguments: Any, **options: Any) -> None:
        """`max` and `min` of two numbers, of several, or of an array."""
        is_builtin = isinstance(site.node.func, ast.Name)
        if len(arguments) == 2 and is_builtin:
            self._against(site, 0, form, *arguments)
            return
        given = arguments if is_builtin and arguments[1:] else arguments[0]
        is_listed = type(given) in (list, tuple) and all(np.isscalar(each) for each in given)
        entries = numbers(np.array(given) if is_listed else given)
        if entries is None or entries.dtype.kind != "f" or not 1 < entries.size <= MOST_CONTESTANTS:
            return
        if options.get("axis") is None and (is_builtin or not arguments[1:]):
            entries = entries.ravel() if form is Form.FLOOR else -entries.ravel()
            second, first = np.sort(entries)[-2:]
            for number, lead in enumerate(entries - np.where(entries == first, second, first)):
                self._note(self._switch(site, number, Form.WINNER), np.asarray(lead))

    def _steps(self, site: Site, x: object, shift: float = 0.0, digits: int | None = 0) -> None:
        if (array := numbers(x)) is not None and array.dtype.kind == "f":
            level = np.asarray(array * 10.0 ** (digits or 0) + shift)
            self._note(self._switch(site, 0, Form.STEPS), level, None)

    def _remainder(self, site: Site, dividend: object, divisor: object) -> None:
        a, b = numbers(dividend), numbers(divisor)
        if a is not None and b is not None and not self._are_counts(site, a, b):
            self._steps(site, a / b)

    def _table(self, site: Site, x: object, knots: ArrayLike) -> None:
        values, edges = numbers(x), numbers(np.asarray(knots))
        if values is not None and edges is not None and values.dtype.kind == "f":
            edges = np.unique(edges).astype(float)
            chosen = np.unique(np.linspace(0, len(edges) - 1, MOST_KNOTS).round().astype(int))
            self._note(self._switch(site, 0, Form.TABLE), values, edges[chosen])

    def _huber(self, site: Site, delta: ArrayLike, residual: object) -> None:
        self._against(site, 0, Form.KINK, residual, np.negative(delta))
        self._against(site, 1, Form.KINK, residual, delta)

    def _quadrant(self, site: Site, y: object, x: object) -> None:
        for number, side in enumerate((y, x)):
            self._against(site, number, Form.WINNER, side, 0)


def _is_idle(site: Site) -> bool:
    """Whether it is no bound of a slice, no part of a division, and no `~`, `&` or `|`."""
    node, parent = site.node, site.parent
    if type(parent) is ast.Slice or isinstance(getattr(parent, "op", None), _DIVISIONS):
        return False
    return not (_is_join(node) or type(node) is ast.UnaryOp)


def _is_join(node: ast.AST) -> bool:
    return type(node) is ast.BinOp and isinstance(node.op, _JOINS)


Rule = Callable[..., object]


def _for(names: str, rule: Rule) -> dict[str, Rule]:
    return dict.fromkeys(names.split(), rule)


def _rounding(w: Watcher, site: Site, x: Any, digits: int | None = 0, **options: Any) -> None:
    w._steps(site, x, 0.5, options.get("decimals", options.get("ndigits", digits)))


# By name, so that `math`, NumPy, array methods and libraries that imitate NumPy are all covered.
_RULES: dict[str, Rule] = {
    **_for("abs absolute fabs sign heaviside relu", Watcher._kink),
    **_for("copysign", lambda w, site, size, sign: w._kink(site, sign)),
    **_for("maximum fmax", lambda w, site, a, b, **_: w._against(site, 0, Form.FLOOR, a, b)),
    **_for("minimum fmin", lambda w, site, a, b, **_: w._against(site, 0, Form.CEILING, a, b)),
    **_for("clip clamp", Watcher._clip),
    **_for("max amax argmax", lambda w, site, *a, **k: w._extreme(site, Form.FLOOR, *a, **k)),
    **_for("min amin argmin", lambda w, site, *a, **k: w._extreme(site, Form.CEILING, *a, **k)),
    **_for("floor ceil trunc fix int modf", lambda w, site, x: w._steps(site, x)),
    **_for("round around rint", _rounding),
    **_for("mod remainder fmod divmod floor_divide", Watcher._remainder),
    **_for("interp digitize", lambda w, site, x, knots, *a, **k: w._table(site, x, knots)),
    **_for(
        "searchsorted bisect bisect_left bisect_right",
        lambda w, site, knots, x, *a, **k: w._table(site, x, knots),
    ),
    **_for("huber", Watcher._huber),
    **_for("arctan2 atan2", Watcher._quadrant),
}
