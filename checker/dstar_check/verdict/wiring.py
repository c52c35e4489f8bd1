"""Where each parameter of a derivative comes from."""

import re
from dataclasses import dataclass
from typing import Any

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


def wire(
    declaration: Declaration,
    parameters: dict[str, Parameter],
    args: Any,
    kinds: tuple[str | None, ...],
) -> Wiring:
    own, args = list(declaration.parameters), dict(args or {})
    sources, from_result, directions = {}, set(), []
    for name, source in args.items():
        if name not in parameters:
            hint = did_you_mean(name, parameters)
            raise MarkError(f"`args` names `{name}`, which the derivative does not have{hint}")
        path = parse_path(source)
        if source == DIRECTION and DIRECTION not in own:
            directions.append(name)
        elif path.parameter == RESULT or path.parameter in declaration.inputs:
            sources[name] = path
            from_result |= {name} if path.parameter == RESULT and RESULT not in own else set()
        else:
            hint = did_you_mean(path.parameter, [*own, RESULT, DIRECTION])
            raise MarkError(f"`args` takes `{name}` from the unknown `{source}`{hint}")
    sources |= {name: Path(name) for name in parameters if name in own and name not in args}
    taken = {path.parameter for path in sources.values()}
    by_position = {
        name: twin
        for name, twin in zip(
            _explicit(parameters), _explicit(declaration.parameters), strict=False
        )
        if twin not in taken
    }
    loose = [name for name in parameters if name not in sources and name not in directions]
    needs = list(dict.fromkeys(kind == "vjp" for kind in kinds if kind in ("jvp", "vjp", "hvp")))
    if needs and not directions:
        directions = _directions(loose, by_position, parameters, declaration, len(needs))
    if len(directions) < len(needs):
        raise MarkError("a `jvp`, `vjp` or `hvp` needs a parameter for its direction")
    if directions and not needs:
        raise MarkError('a direction needs `returns="jvp"`, `"vjp"` or `"hvp"`')
    for name in loose:
        required = parameters[name].default is Parameter.empty
        if name in declaration.inputs and name not in directions:
            sources[name] = Path(name)
        elif name in by_position and required and name not in directions:
            sources[name] = Path(by_position[name])
        elif required and name not in directions:
            raise MarkError(
                f"nothing says what the derivative's parameter `{name}` is; give it in `inputs`, "
                f'or in `args` as in args={{"{name}": "result"}}, '
                "or set `returns` if it is a direction"
            )
    shares = dict(
        zip(needs, [directions] if len(needs) == 1 else [[d] for d in directions], strict=False)
    )
    tangents, adjoints = tuple(shares.get(False, ())), tuple(shares.get(True, ()))
    return Wiring(sources, frozenset(from_result), tangents, adjoints)


def _explicit(parameters: dict[str, Parameter]) -> list[str]:
    return [name for name in parameters if not re.fullmatch("self|cls", name)]


def _directions(
    loose: list[str],
    by_position: dict[str, str],
    parameters: dict[str, Parameter],
    declaration: Declaration,
    count: int,
) -> list[str]:
    """Those with no twin in the function, else the last."""
    required = [name for name in loose if parameters[name].default is Parameter.empty] or loose[
        :count
    ]
    spare = [name for name in required if name not in by_position]
    if len(spare) > max(count, len(declaration.wrt)):
        spare = [name for name in spare if name not in declaration.inputs] or spare
    return spare if len(spare) >= count else required[-count:]
