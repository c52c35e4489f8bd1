"""Where each parameter of a derivative comes from."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from dstar_core.errors import MarkError, did_you_mean
from dstar_core.inputs.declarations import Declaration, Parameter
from dstar_core.inputs.paths import Path, parse_path

RESULT, DIRECTION = "result", "direction"


@dataclass(frozen=True)
class Wiring:
    sources: dict[str, Path]  # into the drawn arguments, or into the function's result
    from_result: frozenset[str]
    tangents: tuple[str, ...]  # the direction of a jvp or hvp: whole, or one for each block
    adjoints: tuple[str, ...]  # the direction of a vjp: whole, or one for each output

    @property
    def takes_cache(self) -> bool:
        """Whether a parameter is an element of the function's result other than the first."""
        steps = (step for name in self.from_result for step in self.sources[name].steps[:1])
        return any(isinstance(step, int) and step != 0 for step in steps)


def wire(
    declaration: Declaration,
    parameters: dict[str, Parameter],
    args: dict[str, str],
    kinds: tuple[str | None, ...],
) -> Wiring:
    own, args = list(declaration.parameters), dict(args or {})
    declared = declaration.inputs.keys() - declaration.parameters.keys()
    sources, from_result, directions = {}, set(), []
    for name, source in args.items():
        if name not in parameters:
            hint = did_you_mean(name, parameters)
            raise MarkError(f"`args` names `{name}`, which the derivative does not have{hint}")
        path = parse_path(source)
        if source == DIRECTION and DIRECTION not in own:
            directions.append(name)
        elif path.parameter == RESULT or path.parameter in (*own, *declared):
            sources[name] = path
            from_result |= {name} if path.parameter == RESULT and RESULT not in own else set()
        else:
            hint = did_you_mean(path.parameter, [*own, RESULT, DIRECTION])
            raise MarkError(f"`args` takes `{name}` from the unknown `{source}`{hint}")
    sources |= {name: Path(name) for name in parameters if name in own and name not in args}
    loose = [name for name in parameters if name not in sources and name not in directions]
    by_position = _by_position(declaration.parameters, parameters, args)
    needs = _needs(kinds)
    if needs and not directions:
        blocks = len(declaration.wrt)
        directions = _directions(loose, by_position, parameters, declared, blocks, len(needs))
    if len(directions) < len(needs):
        raise MarkError("a `jvp`, `vjp` or `hvp` needs a parameter for its direction")
    if directions and not needs:
        raise MarkError('a direction needs `returns="jvp"`, `"vjp"` or `"hvp"`')
    for name in loose:
        required = parameters[name].default is Parameter.empty
        if name in declaration.inputs and name not in directions:
            sources[name] = Path(name)
        elif name in by_position and name not in directions:
            twin = declaration.parameters[by_position[name]]
            all_renamed = set(own).isdisjoint(_explicit(parameters))
            is_set = all_renamed and parameters[name].default is not None
            if required or is_set or _same_default(parameters[name], twin):
                sources[name] = Path(twin.name)
        elif required and name not in directions:
            raise MarkError(
                f"nothing says what the derivative's parameter `{name}` is; give it in `inputs`, "
                f'or in `args` as in args={{"{name}": "result"}}, '
                f'set `returns` if it is a direction, or into="{name}" if it takes the result'
            )
    shares = dict(
        zip(needs, [directions] if len(needs) == 1 else [[d] for d in directions], strict=False)
    )
    tangents, adjoints = tuple(shares.get(False, ())), tuple(shares.get(True, ()))
    return Wiring(sources, frozenset(from_result), tangents, adjoints)


def _explicit(parameters: dict[str, Parameter]) -> list[str]:
    return [name for name in parameters if not re.fullmatch("self|cls", name)]


def _needs(kinds: tuple[str | None, ...]) -> list[bool]:
    """For each direction that the kinds need, whether it is an adjoint."""
    return list(dict.fromkeys(kind == "vjp" for kind in kinds if kind in ("jvp", "vjp", "hvp")))


def likely_directions(
    parameters: dict[str, Parameter], args: dict[str, str] | None, kinds: tuple[str | None, ...]
) -> list[str]:
    """The directions as far as the derivative alone shows: those in `args`, else the last."""
    named = [name for name, source in (args or {}).items() if source == DIRECTION]
    required = [name for name, each in parameters.items() if each.default is Parameter.empty]
    return named or required[::-1][: len(_needs(kinds))]


def _same_default(a: Parameter, b: Parameter) -> bool:
    """Equal defaults show a renamed parameter, where `out=None` would be the derivative's own."""
    return a.default is not None and repr(a.default) == repr(b.default)


def _by_position(
    own: dict[str, Parameter], parameters: dict[str, Parameter], args: dict[str, str]
) -> dict[str, str]:
    """The function's parameter in the place of each of the derivative's that has another name."""
    taken = {parse_path(source).parameter for source in args.values()}
    taken |= own.keys() & (parameters.keys() - args.keys())
    loose = [name for name in _explicit(parameters) if name not in own and name not in args]

    def paired(names: list[str]) -> dict[str, str]:
        twins = zip(names, _explicit(own), strict=False)
        return {name: twin for name, twin in twins if name in loose and twin not in taken}

    # A direction or a result that comes first shifts the rest along.
    extra = [name for name, source in args.items() if parse_path(source).parameter not in own]
    shifted = [name for name in _explicit(parameters) if name not in extra]
    return max(paired(_explicit(parameters)), paired(shifted), key=len)


def aliases(
    own: dict[str, Parameter],
    parameters: dict[str, Parameter],
    args: dict[str, str],
    kinds: tuple[str | None, ...],
    blocks: int,
) -> dict[str, str]:
    """The derivative's other names for the function's parameters."""
    args = dict(args or {})
    twins = _by_position(own, parameters, args)
    if (needs := _needs(kinds)) and DIRECTION not in args.values():
        loose = [name for name in parameters if name not in own and name not in args]
        for name in _directions(loose, twins, parameters, (), blocks, len(needs)):
            twins.pop(name, None)
    twins = {
        name: twin
        for name, twin in twins.items()
        if parameters[name].default is Parameter.empty
        or own[twin].default is Parameter.empty
        or _same_default(parameters[name], own[twin])
    }
    return twins | {name: twin for name, twin in args.items() if twin in own and name not in own}


def _directions(
    loose: list[str],
    by_position: dict[str, str],
    parameters: dict[str, Parameter],
    declared: Collection[str],
    blocks: int,
    count: int,
) -> list[str]:
    """Those with no twin in the function, else the last."""
    required = [name for name in loose if parameters[name].default is Parameter.empty] or loose[
        :count
    ]
    spare = [name for name in required if name not in by_position]
    if len(spare) > max(count, blocks):
        spare = [name for name in spare if name not in declared] or spare
    return spare if len(spare) >= count else required[-count:]
