"""Mark functions and their derivatives, and generate derivative code.

Marks and input kinds load at once. Everything that needs NumPy loads on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dstar_core.errors import DstarError
from dstar_core.kinds import drawn, integer, near, perturbed, real, rotation, symmetric, unit
from dstar_core.marks import derivative_of, differentiable, implicit

if TYPE_CHECKING:
    from dstar_core.compilation import compiled
    from dstar_core.generation import Generated, generate
    from dstar_core.symbolic import D, evaluate, unspecified, variables
    from dstar_core.transforms import gradient, hessian, jacobian

__all__ = [
    "D",
    "DstarError",
    "Generated",
    "compiled",
    "derivative_of",
    "differentiable",
    "drawn",
    "evaluate",
    "generate",
    "gradient",
    "hessian",
    "implicit",
    "integer",
    "jacobian",
    "near",
    "perturbed",
    "real",
    "rotation",
    "symmetric",
    "unit",
    "unspecified",
    "variables",
]

_HOMES = {
    "transforms": ("gradient", "hessian", "jacobian"),
    "compilation": ("compiled",),
    "generation": ("Generated", "generate"),
    "symbolic": ("D", "evaluate", "unspecified", "variables"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
