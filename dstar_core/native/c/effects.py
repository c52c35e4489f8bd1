"""The writes at the end of a loop's step, as C."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dstar_core.ir.polynomials import Polynomial
from dstar_core.native.c.expressions import Scope
from dstar_core.native.statements import Append, Effect, Write
from dstar_core.native.terms import ONE, ZERO, Buffer, Counter, Terms, Value

LONGEST_SHIFT = 4  # the fewest lanes that a vector has


@dataclass(frozen=True)
class Stencil:
    """Additions to neighbouring entries, each with its distance from the first.

    As vectors they would overlap, and a load stalls on a store that covers only part of it. So the
    later ones are shifted in registers, and the last lanes are carried to the next step.
    """

    first: Write
    later: tuple[tuple[Write, int], ...]
    stores: bool = False  # as nothing has been added before


def stencils_among(terms: Terms, effects: Sequence[Effect], lane: Counter) -> list[Stencil]:
    rows: dict[tuple[Buffer, Polynomial], list[Write]] = {}
    for each in effects:
        if isinstance(each, Write) and each.adds and terms.stride(each.offset, lane) == ONE:
            rows.setdefault((each.buffer, each.offset - each.offset.offset), []).append(each)
    found = []
    for row in rows.values():
        row.sort(key=lambda each: each.offset.offset)
        while row:
            gaps = [(each, each.offset.offset - row[0].offset.offset) for each in row[1:]]
            later = tuple(pair for pair in gaps if pair[1] <= LONGEST_SHIFT)
            found += [Stencil(row[0], later)] * bool(later)
            row = row[1 + len(later) :]
    return found


def write_effects(
    scope: Scope,
    effects: Sequence[Effect],
    by_lane: Mapping[Buffer, str],
    stencils: Sequence[Stencil] = (),
    carries: Mapping[int, str] | None = None,
) -> None:
    """`by_lane` has the copies of buffers with an entry for each lane."""
    symbols, lane = scope.symbols, scope.lane
    if lane is None:
        for each in effects:
            _one_by_one(scope, each)
        return
    merged = set[int]()
    for stencil in stencils:
        assert carries is not None
        first, total = stencil.first, scope.masked(scope.terms.real(stencil.first.value))
        updates = []
        for each, gap in stencil.later:
            name, carry = symbols.temporary(), carries[id(each)]
            symbols.say(f"const dstar_lanes {name} = {scope.masked(scope.terms.real(each.value))};")
            total += f" + DSTAR_SHIFTED({carry}, {name}, {gap})"
            updates.append(f"{carry} = {name};")
        place = f"{symbols.of(first.buffer)}[{scope.first(first.offset)}]"
        symbols.say(f"DSTAR_VECTOR({place}) {'=' if stencil.stores else '+='} {total};", *updates)
        merged |= {id(first), *(id(each) for each, _ in stencil.later)}
    rest = [e for e in effects if id(e) not in merged and not _as_vector(scope, e, by_lane)]
    if rest:
        test = f" if ({scope.mask}[l])" if scope.mask else ""
        with symbols.block(f"for (int l = 0; l < {scope.live or 'DSTAR_WIDTH'}; l++){test}"):
            for each in rest:
                _one_by_one(scope, each)


def _as_vector(scope: Scope, effect: Effect, by_lane: Mapping[Buffer, str]) -> bool:
    """Write all lanes at once, if their places allow it."""
    if isinstance(effect, Append) or isinstance(effect.value, Polynomial):
        return False
    assert scope.lane
    symbols, stride = scope.symbols, scope.terms.stride(effect.offset, scope.lane)
    if stride not in (ZERO, ONE):
        return False
    name, offset, value = symbols.of(effect.buffer), scope.first(effect.offset), effect.value
    if stride == ONE:
        sign, text = ("+=", scope.masked(value)) if effect.adds else ("=", scope.vector(value))
        if scope.live:
            verb = "add" if effect.adds else "store"
            symbols.say(f"dstar_{verb}_first(&{name}[{offset}], {scope.live}, {text});")
        else:
            symbols.say(f"DSTAR_VECTOR({name}[{offset}]) {sign} {text};")
    elif not effect.adds:
        return False
    elif effect.buffer in by_lane:
        place = f"{by_lane[effect.buffer]}[({offset}) * DSTAR_WIDTH]"
        symbols.say(f"DSTAR_VECTOR({place}) += {scope.masked(value)};")
    else:
        symbols.say(f"{name}[{offset}] += dstar_across({scope.masked(value)});")
    return True


def _one_by_one(scope: Scope, effect: Effect) -> None:
    symbols = scope.symbols

    def text(value: Value) -> str:
        return scope.whole(value) if isinstance(value, Polynomial) else scope.number(value)

    if isinstance(effect, Write):
        place = f"{symbols.of(effect.buffer)}[{scope.whole(effect.offset)}]"
        return symbols.say(f"{place} {'+=' if effect.adds else '='} {text(effect.value)};")
    texts, count = list(map(text, effect.values)), len(effect.values)
    if isinstance(effect.values[0], Polynomial):
        with symbols.block("if (dstar_places_)"):  # a first run only counts them
            symbols.say(
                *(f"dstar_places_[listed + {k}] = (int32_t)({t});" for k, t in enumerate(texts))
            )
    elif effect.side:
        with symbols.block():
            symbols.say(
                f"double dstar_block[{2 * count + 5 * effect.side}] = {{{', '.join(texts)}}};",
                "if (work->projects) "
                f"dstar_project(dstar_block, dstar_block + {count}, {effect.side});",
                f"for (int k = 0; k < {count}; k++) "
                "dstar_entries_[dstar_places_[listed + k]] += dstar_block[k];",
            )
    else:
        symbols.say(
            *(f"dstar_entries_[dstar_places_[listed + {k}]] += {t};" for k, t in enumerate(texts))
        )
    return symbols.say(f"listed += {count};")
