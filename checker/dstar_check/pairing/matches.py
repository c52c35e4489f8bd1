"""What names and values together say about two candidates."""

import inspect
import re
from dataclasses import dataclass
from functools import cached_property

from dstar_check.discovery.words import announced_order, element_order, read_name
from dstar_check.pairing.candidates import Candidate
from dstar_check.pairing.likeness import Grade, Likeness, Reading
from dstar_check.pairing.settings import Setting
from dstar_check.subjects.pairs import Pair
from dstar_core.errors import Span
from dstar_core.marks import Mark, Returns

_SAYS_NEGATIVE = re.compile(
    r"\b(negative|negated|minus)( of)?( the)? (grad|deriv|jacob|hess|log)|^\W*(\w+ ){0,2}forces?\b",
    re.IGNORECASE,
)
_LIKELIHOOD = r"log\w*|likelihood|ll|lnp\w*|posterior"

_DERIVED = r"inv|inverse|pinv|t|transposed?|abs|norm|det|sq|squared?|mean|total"


@dataclass(frozen=True)
class Match(Pair):
    """A pair that its values gave."""

    labels: tuple[str, str] = ("", "")  # an inherited method is named after its object's class
    doubt: str | None = None  # why it must not be failed, where it does not pass
    is_exact: bool = False  # the two agreed wherever they were tried
    may_be_chance: bool = False  # if they differ elsewhere, they are only two similar functions

    @property
    def names(self) -> tuple[str, str]:
        return self.labels


@dataclass(frozen=True)
class Trial:
    """One reading of a derivative's result, held against one function."""

    function: Candidate
    derivative: Candidate
    label: str  # the derivative's name, or that of the element which it returns
    setting: Setting
    args: dict[str, str]
    reading: Reading
    returns: Returns
    likeness: Likeness

    @property
    def is_named(self) -> bool:
        """Whether the names say that it is this derivative of this function."""
        if self.function is self.derivative:
            return element_order(self.label) == self.reading.order
        return announced_order(self.function.name, self.label) == self.reading.order

    @property
    def is_hinted(self) -> bool:
        """Whether its name says that it is a derivative of something."""
        name = read_name(self.label)
        return self.is_named or name.order > read_name(self.function.name).order

    @cached_property
    def promises_minus(self) -> bool:
        """Whether the names or the docstrings say that it is minus the derivative."""
        own, other = read_name(self.function.name), read_name(self.label)
        is_negative = [
            name.is_negative or bool(_SAYS_NEGATIVE.search(inspect.getdoc(each.function) or ""))
            for name, each in ((own, self.function), (other, self.derivative))
        ]
        if self.function is self.derivative:
            return other.has("forces?")
        if is_negative[0] and not is_negative[1]:
            return other.has(f"score|{_LIKELIHOOD}") and not other.has("nll")
        return is_negative[1] and not is_negative[0]

    @property
    def scale(self) -> int:
        """A sign is a convention only where something says so, or no name promises the other."""
        like = self.likeness
        if self.promises_minus:
            is_internal = read_name(self.label).has("internal|int|resisting")  # as in mechanics
            return 1 if is_internal and like.factor > 0 else -1
        is_stiffness = self.function is not self.derivative and read_name(self.function.name).has(
            "forces?"
        )
        is_open = is_stiffness or not self.is_hinted
        return -1 if is_open and like.factor < 0 and like.grade > Grade.NONE else 1

    @property
    def is_exact(self) -> bool:
        return self.likeness.grade >= Grade.MULTIPLE and self.likeness.factor == self.scale

    @property
    def is_plausible(self) -> bool:
        """Simple functions are each other's derivatives by chance."""
        like = self.likeness
        if self.is_named or (self.is_hinted and like.grade >= Grade.MOST):
            return True
        if self.is_exact:
            is_custom = read_name(self.label).is_customary or self.promises_minus
            is_plain = like.varies and (like.factor == 1 or is_custom)
            return is_plain or (like.is_matrix and self._takes_variables)
        is_near = like.grade >= Grade.MOST and like.varies
        return is_near and like.is_matrix and self._takes_variables

    @property
    def _takes_variables(self) -> bool:
        """A rotation matrix is nearly the Jacobian of turning a vector back, but takes none."""
        taken = {self.args.get(name, name) for name in self.derivative.parameters}
        return not taken.isdisjoint(self.reading.wrt)

    @property
    def rank(self) -> tuple[float, ...]:
        like = self.likeness
        is_near = like.grade >= Grade.MOST
        is_usual = self.reading.layout is None and not self.args_from_result
        is_plain = like.factor == 1
        return (
            *(self.is_exact, is_near, self.is_named, like.grade, like.share, is_plain),
            self.label.lower()
            in (f"d{self.reading.wrt[0]}".lower(), f"grad_{self.reading.wrt[0]}".lower()),
            *(self.reading.order, is_usual, self.setting.is_real != self.is_exact),
        )

    @property
    def places(self) -> set[int]:
        """Of the elements that it reads as derivatives, where the result is a tuple."""
        kinds = () if isinstance(self.returns, str) else self.returns
        return {place for place, kind in enumerate(kinds) if kind and kind != "value"}

    @property
    def args_from_result(self) -> bool:
        return "result" in self.args.values()

    def doubt(self, has_namesake: bool) -> str | None:
        """Why a difference between the two may be meant."""
        like, name = self.likeness, read_name(self.label)
        if self.is_exact:
            return None
        is_multiple = like.grade == Grade.MULTIPLE
        relation = f"is {like.factor:.4g} times it" if is_multiple else "matches it only in part"
        relation = "matches it nowhere" if like.grade == Grade.NONE else relation
        if self.promises_minus and like.factor > 0 and like.grade >= Grade.MOST:
            return "has its sign, where its name suggests the opposite"
        if name.has(_DERIVED) and not read_name(self.function.name).has(_DERIVED):
            return relation
        is_bare = name.order > 0 and not name.stem
        is_likelihood = read_name(self.function.name).has(_LIKELIHOOD)
        if name.is_approximate or (
            like.factor == -1 and is_likelihood and is_bare and self.scale == 1
        ):
            return relation
        if self.is_named:
            return None
        is_whole = is_bare or (like.is_matrix and not is_multiple)
        return None if is_whole and not has_namesake else relation

    def match(self, span: Span, has_namesake: bool) -> Match:
        wrt, like = self.reading.wrt, self.likeness
        mark = Mark(
            self.function.function,
            wrt if wrt[1:] else wrt[0],
            self.returns,
            self.setting.inputs_by(wrt),
            self.args or None,
            self.scale,
            self.reading.layout,
        )
        return Match(
            self.function.function,
            self.derivative.function,
            mark,
            span,
            is_guess=like.grade < Grade.MOST,
            is_discovered=True,
            labels=(self.function.name, self.derivative.name),
            doubt=self.doubt(has_namesake),
            is_exact=self.is_exact,
            may_be_chance=read_name(self.label).is_approximate
            or not (self.is_hinted or like.is_matrix),
        )
