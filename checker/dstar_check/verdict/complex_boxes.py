"""A complex input as an array of real entries, for the searches that move inputs within boxes."""

import numpy as np

from dstar_check.arrays import Array
from dstar_core import kinds
from dstar_core.inputs.draws import neighbourhood
from dstar_core.inputs.paths import Arguments, Path
from dstar_core.inputs.points import complex_parts


class PartsPath(Path):
    """Equal to the path of a complex value, whose real and imaginary parts it gets and sets."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Path) and str(self) == str(other)

    __hash__ = Path.__hash__

    def get(self, arguments: Arguments) -> Array:
        return complex_parts(super().get(arguments))

    def set(self, arguments: Arguments, value: object) -> None:
        real, imaginary = np.asarray(value)
        super().set(arguments, real + 1j * imaginary)


def box_of_parts(
    path: Path, kind: kinds.Real | kinds.Near, value: Array
) -> tuple[Path, kinds.Kind, Array]:
    parts = complex_parts(value)
    if isinstance(kind, kinds.Near):
        centre, radius = neighbourhood(kind)
        box = kinds.real(low=complex_parts(centre) - radius, high=complex_parts(centre) + radius)
    else:
        box = kinds.real(parts.shape, low=kind.low, high=kind.high, log=kind.log)
    return PartsPath(path.parameter, path.steps), box, parts
