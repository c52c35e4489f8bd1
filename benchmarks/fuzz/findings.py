"""What trying a derivative can show, at one point and over a whole program."""

from dataclasses import dataclass
from enum import Enum

from .oracle import Array
from .points import Point
from .programs import Program


class Verdict(Enum):
    """From the gravest. A program gets the first that any of its points has."""

    CRASHED = "crashed"
    WRONG = "wrong"
    # Wrong at a tie, of which dstar gave a warning.
    WARNED = "warned"
    RIGHT = "right"
    REFUSED = "refused"
    # The code stated a condition on its sizes, and raised.
    REJECTED = "rejected sizes"
    # The oracle met a kink, a jump or too much rounding.
    UNDECIDED = "undecided"
    # The function itself has no finite value, or dstar lacks the target.
    SKIPPED = "skipped"


FAULTS = (Verdict.CRASHED, Verdict.WRONG)
COMPARED = (Verdict.WRONG, Verdict.WARNED, Verdict.RIGHT)


@dataclass(frozen=True)
class Probe:
    """Two directions among the inputs, and weights for the outputs."""

    v: Array
    w: Array
    weights: Array
    name: str = "along a random direction"

    def direction(self, returns: tuple[str, ...]) -> Array:
        """The last argument of a product."""
        return self.weights if "vjp" in returns else self.v

    def contractions(self, kind: str) -> dict[str, Array]:
        """The directions, by name, that take up the input axes of this kind of result."""
        return {name: getattr(self, name) for name in CONTRACTIONS[kind]}


CONTRACTIONS = {
    "value": "",
    "jvp": "",
    "gradient": "v",
    "jacobian": "v",
    "vjp": "v",
    "hvp": "w",
    "hessian": "vw",
}


@dataclass(frozen=True)
class Mismatch:
    """The worst entry of a result under a probe, and what the oracle admits there."""

    kind: str
    probe: Probe
    entry: int
    expected: float
    allowed: float


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    detail: str = ""
    point: Point | None = None
    mismatch: Mismatch | None = None


@dataclass(frozen=True)
class Outcome:
    """`finding` is the gravest one, and `points` has the finding at each point that was tried."""

    program: Program
    finding: Finding
    points: tuple[Finding, ...] = ()
    warned: bool = False
