"""The opening lines of array code, which read the arguments and their sizes, and reject others."""

from collections.abc import Collection, Iterator, Mapping

from dstar_core.backends.arraycode.body import wrapped
from dstar_core.backends.layout import listed, literal, rejection
from dstar_core.ir.interface import Interface
from dstar_core.ir.polynomials import Name
from dstar_core.ir.program import Program
from dstar_core.ir.sizes import Dim, Scope, Shape, Size


def opening(
    interface: Interface, program: Program, variables: Mapping[str, str], used: Collection[str]
) -> list[str]:
    """`variables` has the name for each argument, and `used` the arguments that the code reads."""
    lines, sizes, unknown = [], [], set(program.sizes.examples)
    for fixed in interface.fixed:
        test = "is not" if fixed.value is None else "!="
        message = f"this code was generated for {fixed.expression} = {fixed.value!r}"
        lines += rejection(f"{fixed.expression} {test} {literal(fixed.value)}", message)
    checked: list[tuple[str, Shape, str]] = []
    for argument in interface.arguments:
        path, shape, name = argument.path, argument.shape, variables[argument.path]
        units = list(map(_unit, shape))
        if path not in used and name != path and unknown.isdisjoint(size for size, _ in units):
            continue
        if shape:
            kind = ", dtype=float" * program.inputs[path].is_real
            lines += wrapped(f"{name} = np.asarray({path}{kind})")
        elif name != path:
            lines += wrapped(f"{name} = {path}")
        learnt = []
        for size, multiple in units:
            learnt.append(size if multiple == 1 and size in unknown else "_")
            unknown.discard(learnt[-1])
        if set(learnt) - {"_"}:
            sizes += wrapped(
                f"{', '.join(learnt) if learnt[1:] else f'({learnt[0]},)'} = {name}.shape"
            )
        for axis, (size, multiple) in enumerate(units):
            if size in unknown:
                unknown.remove(size)
                sizes += wrapped(f"{size} = {name}.shape[{axis}] // {multiple}")
        if "_" in learnt or not shape:
            checked.append((f"{name}.shape" if shape else f"np.shape({name})", shape, path))
    lines += sizes
    if checked:
        lines += wrapped(f"if {' or '.join(f'{found} != {shape}' for found, shape, _ in checked)}:")
        wanted = [f"{p} of shape {shape}" if shape else f"a scalar {p}" for _, shape, p in checked]
        lines += rejection("", f"expected {listed(wanted)}")[1:]
    # An array that is filled with an int would drop the fractions that are later added to it.
    scalars = [
        variables[p]
        for _, shape, p in checked
        if not shape and p in used and program.inputs[p].is_real
    ]
    if scalars:
        lines += wrapped(f"{', '.join(scalars)} = {', '.join(f'float({x})' for x in scalars)}")
    return lines


def _unit(length: Size) -> tuple[str, int]:
    """The size of which the length is a multiple, and that multiple. Else an empty name."""
    match length.formula.terms if isinstance(length, Dim) else ():
        case (((Name(text),), multiple),):
            return text, multiple
    return "", 0


def size_checks(sizes: Scope) -> Iterator[str]:
    for test in sizes.conditions:
        opposite = test.removeprefix("not ") if test.startswith("not ") else f"not {test}"
        yield from rejection(opposite, f"this code holds only for sizes with {test}")
