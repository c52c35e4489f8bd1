"""SciPy's frozen distributions, whose methods are their family's with the parameters filled in."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from dstar_core.arrays.composites import Composite
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import examples

Function = Callable[..., object]


class Frozen(Composite):
    """Stands for a distribution with traced parameters."""

    misuse = "a distribution is not a number; call one of its methods"

    def __init__(
        self, recorder: Recorder, dist: Function, args: Sequence[object], kwds: Mapping[str, object]
    ) -> None:
        self._recorder, self.dist, self.args, self.kwds = recorder, dist, args, kwds

    @property
    def example(self) -> object:
        return self.dist(*examples(self.args), **{k: examples(v) for k, v in self.kwds.items()})

    def __getattr__(self, name: str) -> Function:
        if name.startswith("_"):
            raise AttributeError(name)
        method = getattr(self.dist, name)
        return lambda *points, **options: self._recorder.call(
            method, (*points, *self.args), {**self.kwds, **options}
        )


def distribution_rule(recorder: Recorder, function: Any) -> Function | None:
    """For a call that freezes a distribution, or a method of one that is frozen."""
    owner = getattr(function, "__self__", function)
    kind = type(owner)
    if not str(kind.__module__).startswith("scipy.stats"):
        return None
    if owner is function and kind.__name__.endswith("_gen"):
        return partial(_freeze, recorder, function)
    is_method = owner is not function and kind.__name__.endswith("_frozen")
    return partial(_method, recorder, function) if is_method else None


def _freeze(recorder: Recorder, dist: Function, /, *args: object, **kwds: object) -> object:
    if recorder.holds_traced((args, tuple(kwds.values()))):
        return Frozen(recorder, dist, args, kwds)
    return dist(*args, **kwds)


def _method(recorder: Recorder, method: Any, /, *points: object, **options: object) -> object:
    owner = method.__self__
    given = (getattr(owner, "args", ()), tuple(getattr(owner, "kwds", {}).values()))
    if not recorder.holds_traced((points, tuple(options.values()), given)):
        return method(*points, **options)
    if hasattr(owner, "dist"):
        frozen = Frozen(recorder, owner.dist, owner.args, owner.kwds)
    elif hasattr(owner, "cov_object") and not owner.allow_singular:
        frozen = Frozen(recorder, owner._dist, (owner.mean, owner.cov), {})
    else:
        raise recorder.unsupported(f"`{method.__name__}` of this distribution")
    points += (
        (options.pop("x"),) if "x" in options else (options.pop("k"),) if "k" in options else ()
    )
    return getattr(frozen, method.__name__)(*points, **options)
