"""What the name of a function says about its place among derivatives."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

_FIRST = r"d|g?grad(ient)?s?|jac|jacob|jacobians?|prime|der|deriv|derivs|derivatives?|slope"
_SECOND = r"dd|hess|hessians?"
# These are derivatives only by custom, so that they may well be something else.
_CUSTOMS = [
    (r"energy|energies|potential|pot", r"forces?|stress|stresses"),
    (r"loglike|loglik|loglikeobs|likelihood|nll", r"score"),
    (r"cdf", r"pdf"),
    (r"rho", r"psi"),
    (r"residuals?|forces?|stress", r"stiffness|tangent"),
]
_FILLERS = frozenset(
    """get calc calculate compute eval evaluate of the fn f fun func function val value values call
    model matrix mat vec vector analytic analytical exact fit first wrt by""".split()  # noqa: SIM905
)
_OBJECTIVES = frozenset(
    """objective obj cost loss energy potential forward residual residuals error predict rhs
    misfit""".split()  # noqa: SIM905
)
_NEGATIVE = r"neg\w*|nll|minus|nlog\w+|forces?|descent"
_APPROXIMATE = (
    r"approx\w*|numer\w+|num|numdiff|fd|finite|gauss|gn|bfgs|fisher|expected|opg|bhhh|wrong|bad"
    r"|clip\w*|project\w*|natural|stochastic|smoothed|surrogate|scaled|normali[sz]ed|check|test"
)
_VALUES = frozenset(("f", "e", "l", "y", "fx", "val", "value", "total", "out", "nll", "ll", "sum"))
_SHORT = r"d[A-Z]\w*|d[a-su-z]\d?|dtheta|dparams?|dbeta|dloss"
# A `p` for each prime, after a function that is called `f`: `f2`, `f2_fp`; `wave_f`, `wave_fpp`.
_PRIMED = r"(f\d+)|(?:(\w+)_)?f(p{0,3})"
_COUNTS = {"second": 2, "double": 2, "2nd": 2, "third": 3}


@dataclass(frozen=True)
class Name:
    words: tuple[str, ...]
    order: int  # of the derivative that it announces; 0 for none
    stem: frozenset[str]  # the words that say of what

    def has(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in self.words)

    @property
    def is_negative(self) -> bool:
        return self.has(_NEGATIVE)

    @property
    def is_approximate(self) -> bool:
        """Whether it admits to being something other than the plain derivative."""
        return self.has(_APPROXIMATE)

    @property
    def is_customary(self) -> bool:
        return any(self.has(derivative) for _, derivative in _CUSTOMS)


@lru_cache(maxsize=4096)
def read_name(text: str) -> Name:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", text.rpartition(".")[2])
    words = tuple(re.findall(r"[a-z0-9]+", spaced.lower()))
    order, count, stem = 0, 0, set[str]()
    for word in words:
        if found := re.fullmatch(rf"(?:{_FIRST})([1-4]?)", word):
            order += int(found[found.re.groups] or 1)
        elif re.fullmatch(_SECOND, word):
            order += 2
        elif word in _COUNTS:
            count = _COUNTS[word]
        elif found := re.fullmatch(r"(\w+?)prime([23]?)|d([23]?)(\w+?)d[a-z][23]?", word):
            order += int(found[2] or found[3] or 1)
            stem.add(found[1] or found[4])
        else:
            stem.add(word)
    stem |= set() if order else _COUNTS.keys() & set(words)
    return Name(words, (count or order) if order else 0, frozenset(stem - _FILLERS))


@lru_cache(maxsize=65536)
def announced_order(function: str, derivative: str) -> int:
    """Which derivative of the first the second is by its name; 0 where the names do not say."""
    own, other = read_name(function), read_name(derivative)
    bare, text = (each.rpartition(".")[2].strip("_") for each in (function, derivative))
    if found := re.fullmatch(rf"d(d|2)?_?{re.escape(bare)}(_?d[a-zA-Z]\w*)?", text):
        return 2 if found[1] else 1
    lower, higher = (re.fullmatch(_PRIMED, each) for each in (bare, text))
    if lower and higher and (lower[1] or lower[2]) == (higher[1] or higher[2]):
        return max(len(higher[3] or "") - len(lower[3] or ""), 0)
    if other.order <= own.order:
        return int(any(_follows(own, other, *custom) for custom in _CUSTOMS))
    stems = [
        {word for word in each.stem if not re.fullmatch(_NEGATIVE, word)} for each in (own, other)
    ]
    is_plain = not stems[1] and stems[0] <= _OBJECTIVES
    return other.order - own.order if stems[0] == stems[1] or is_plain else 0


def _follows(own: Name, other: Name, function: str, derivative: str) -> bool:
    rest = {word for word in own.stem if not re.fullmatch(function, word)}
    others = {word for word in other.stem if not re.fullmatch(derivative, word)}
    is_custom = own.has(function) and other.has(derivative) and own.order == other.order
    return is_custom and others in (rest, set())


def element_order(source: str) -> int:
    """Which derivative a returned variable is by its name, as `dW` and `grad` are the first."""
    if not source.isidentifier():
        return 0
    short = {"g": 1, "J": 1, "H": 2, "force": 1, "forces": 1}.get(source, 0)
    return read_name(source).order or short or int(bool(re.fullmatch(_SHORT, source)))


def telling_names(elements: Sequence[str]) -> list[str]:
    """Those of a returned tuple, with blanks where they mislead, as in `dx, dy` and `r, g, b`."""
    if not elements or element_order(elements[0]):
        return [""] * len(elements)
    words = set(read_name(elements[0]).words)
    is_value = not words.isdisjoint(_OBJECTIVES | _VALUES)
    return [each if is_value or read_name(each).order else "" for each in elements]
