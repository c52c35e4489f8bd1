"""ASE's calculators, whose forces are minus the gradient of the energy by the positions."""

import sys
from collections.abc import Iterator
from types import FunctionType
from typing import Any

import numpy as np

from dstar_check.frameworks.literals import instance_of
from dstar_check.frameworks.rules import (
    Calls,
    attempt,
    first_that_runs,
    latest,
    own_method,
    rule,
    unchecked,
)
from dstar_check.subjects.pairs import Pair
from dstar_check.subjects.user_code import UserCodeError
from dstar_core import kinds
from dstar_core.errors import Span
from dstar_core.inputs.paths import copied
from dstar_core.source.adapters import Adapter, Hook

PACKAGE = "ase"
_BASE = "ase.calculators"
# A tetrahedron with unequal edges of about 1, so that no two pairs are alike.
CLUSTER = np.array([[0, 0, 0], [1, 0.1, 0], [0.5, 0.95, 0.1], [0.4, 0.3, 0.9]])
BONDS = (("Ar", 1.2), ("Cu", 2.5), ("H", 0.8), ("C", 1.5), ("Ar", 3.8))  # in angstrom
SHAKE = 0.1  # of the least distance between two atoms: so far each one is moved
_CHANGES = ["positions", "numbers", "cell", "pbc", "initial_charges", "initial_magmoms"]


def _methods(cls: type) -> tuple[Any, Any] | None:
    """Those that give the energy and the forces. One that runs a program is left alone."""
    if any(
        each.__name__.endswith(("FileIOCalculator", "SocketIOCalculator")) for each in cls.mro()
    ):
        return None
    calculate = own_method(cls, "calculate", f"{_BASE}.calculator")
    properties = getattr(cls, "implemented_properties", ())
    if calculate and isinstance(properties, list | tuple) and {"energy", "forces"} <= {*properties}:
        return calculate, calculate
    energy, forces = (own_method(cls, f"get_{n}", PACKAGE) for n in ("potential_energy", "forces"))
    takes_atoms = energy and forces and "atoms" in forces.__code__.co_varnames[:2]
    return (energy, forces) if takes_atoms else None


def rule_of(function: FunctionType, arguments: dict[str, Any]) -> object | None:
    if function.__name__ not in ("calculate", "get_forces") or "self" not in arguments:
        return None
    methods = _methods(type(arguments["self"]))
    return arguments["self"] if methods and function in methods else None


def origins_of(value: Any, calls: Calls, span: Span) -> list[Pair]:
    cls, call = value if isinstance(value, type) else type(value), latest(calls)
    if issubclass(cls, type) or not (methods := _methods(cls)):
        return []
    try:
        calculator = call.get("self") or (instance_of(cls, span.file) if value is cls else value)
    except UserCodeError as error:
        return [unchecked(*methods, span, f"`{cls.__name__}` cannot be made", error.cause)]
    seen = call.get("atoms") or getattr(calculator, "atoms", None)
    pairs = [_pair(calculator, methods, each, span) for each in ([seen] if seen else _clusters())]
    # Beyond a cutoff every force is zero, and nothing is learnt.
    telling = (each for each in pairs if (s := attempt(each).sample) and s.value.any())
    return [first_that_runs([next(telling, pairs[0])])]


def _clusters() -> Iterator[Any]:
    for symbol, bond in BONDS:
        yield sys.modules[PACKAGE].Atoms([symbol] * len(CLUSTER), bond * CLUSTER)


def _pair(calculator: Any, methods: tuple[Any, Any], atoms: Any, span: Span) -> Pair:
    def run(hook: Hook, arguments: dict[str, Any]) -> tuple[object, object]:
        moved, twin = atoms.copy(), copied(calculator)
        moved.set_constraint()
        moved.set_positions(arguments["positions"])
        if methods[0] is not methods[1]:
            return hook(methods[0])(twin, moved), hook(methods[1])(twin, moved)
        twin.results = {}
        hook(methods[0])(twin, moved, ["energy", "forces"], list(_CHANGES))
        # With smeared occupations, the forces belong to the free energy.
        return twin.results.get("free_energy", twin.results["energy"]), twin.results["forces"]

    name = f"{type(calculator).__name__}.{methods[1].__name__}"
    both = Adapter(run, ["positions"], methods[1], name, untraceable="ASE")
    x = atoms.get_positions()
    gaps = np.linalg.norm(x[1:] - x[0], axis=1)
    reach = SHAKE * (gaps[gaps > 0].min() if gaps.any() else 1.0)
    inputs = {"positions": kinds.real(x.shape, low=x - reach, high=x + reach)}
    return rule(both, both, span, inputs=inputs, returns=("value", "gradient"), scale=-1)
