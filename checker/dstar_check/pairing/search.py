"""The search among candidates: each is held against the functions whose parameters it fits."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from dstar_check.discovery.words import announced_order, element_order, read_name, telling_names
from dstar_check.pairing.candidates import Candidate, numbers_in
from dstar_check.pairing.guard import trials
from dstar_check.pairing.likeness import Grade, Reading
from dstar_check.pairing.matches import Match, Trial
from dstar_check.pairing.readings import Ground, trials_of
from dstar_check.pairing.settings import Setting, from_calls, guessed, with_free_values
from dstar_check.pairing.slopes import Slopes
from dstar_check.subjects.user_code import NoResultError, UserCodeError
from dstar_core.errors import Span
from dstar_core.inputs.paths import Arguments, copied

SETTINGS = 4  # that work, tried for a pair whose names belong together; others get the first


class Search:
    def __init__(
        self,
        candidates: Sequence[Candidate],
        span: Span,
        on_progress: Callable[[], None] = lambda: None,
    ) -> None:
        self.candidates = [each for each in candidates if callable(each.function)]
        self.span, self.on_progress = span, on_progress
        self._grounds: dict[Candidate, tuple[list[Ground], Iterator[Ground]]] = {}
        self._results: dict[tuple[Candidate, tuple[object, ...]], Any] = {}

    def matches(self) -> dict[Candidate, list[Match]]:
        """By derivative. One that returns several, as in `loss, dW, db`, has a match for each."""
        with trials():
            found = {each: self._trials_of(each) for each in self.candidates}
        best = {each: max(own, key=lambda t: t.rank) for each, own in found.items() if own}
        # A function whose derivative is known is not given a second, faulty one by values alone.
        served = {(t.function, t.reading.wrt) for t in best.values() if t.is_exact}
        best = {
            each: t
            for each, t in best.items()
            if t.is_exact or t.is_hinted or (t.function, t.reading.wrt) not in served
        }
        with trials():
            for each in [each for each in self.candidates if each not in best]:
                for trial in self._as_bare_hessian(each, best):
                    best[each] = trial
        chosen = {each: _at_the_root(trial, found[each], best) for each, trial in best.items()}
        return {
            each: [self._match(t, best) for t in _with_rest(trial, found[each])]
            for each, trial in chosen.items()
            if not each.refusal and not trial.function.refusal and not _is_reversed(trial, chosen)
        }

    def _match(self, trial: Trial, best: dict[Candidate, Trial]) -> Match:
        """A plain `hessian` is no guess where it ran on real arguments beside a right gradient."""
        match, name = trial.match(self.span, self._has_namesake(trial)), read_name(trial.label)
        has_gradient = any(
            each.is_exact and trial.function in (each.function, each.derivative)
            for each in best.values()
            if each.reading.order == 1
        )
        is_real = trial.derivative.calls and not trial.derivative.are_examples
        is_sure = name.order == 2 and not name.stem and has_gradient and is_real
        return dataclasses.replace(match, is_guess=False) if is_sure else match

    def _as_bare_hessian(self, derivative: Candidate, best: dict[Candidate, Trial]) -> list[Trial]:
        """A plain `hessian` belongs to the one scalar function whose gradient has been found.

        That holds even where no entry agrees, as when a factor is missing from all of them.
        """
        name = read_name(derivative.name)
        if name.order != 2 or name.stem:
            return []
        known = {
            (t.function, t.reading.wrt)
            for t in best.values()
            if t.is_exact and t.reading.order == 1 and not read_name(t.function.name).order
        }
        fitting = [
            trial
            for function, wrt in known
            if not function.refusal
            for trial in self._against(function, derivative, 1)
            if trial.reading == Reading(wrt, 2, None) and trial.returns == "hessian"
        ]
        return fitting if len(fitting) == 1 else []

    def _has_namesake(self, trial: Trial) -> bool:
        """Whether its name points at another function."""
        others = (each for each in self.candidates if each is not trial.function)
        return any(
            announced_order(each.name, trial.label) and not read_name(each.name).order
            for each in others
        )

    def _trials_of(self, derivative: Candidate) -> list[Trial]:
        self.on_progress()
        found: list[Trial] = []
        others = [each for each in self.candidates if each is not derivative]
        named = [each for each in others if announced_order(each.name, derivative.name)]
        for function in named:
            found += self._against(function, derivative, SETTINGS)
        is_claimed = any(each.likeness.grade > Grade.NONE for each in found)
        found += [each for each in self._own_trials(derivative) if each.is_named or not is_claimed]
        # One that is named after a function must not pass as the derivative of another.
        is_bound = read_name(derivative.name).stem and any(
            each.is_named and each.likeness.grade > Grade.NONE for each in found
        )
        if not is_bound and not any(each.is_exact for each in found):
            is_loose = read_name(derivative.name).order and not named
            for function in (each for each in others if each not in named):
                depth = SETTINGS if is_loose else 1 + bool(function.calls)
                found += self._against(function, derivative, depth)
        # One right block of a tuple must not stand for the whole.
        whole = {
            each.function
            for each in found
            if not each.places and each.reading.wrt[1:] and each.likeness.grade > Grade.NONE
        }
        return [
            each
            for each in found
            if each.is_plausible
            and not (each.function in whole and each.places and "value" not in each.returns)
        ]

    def _against(self, function: Candidate, derivative: Candidate, depth: int) -> list[Trial]:
        found: list[Trial] = []
        sources = _sources(function, derivative)
        if sources is None or derivative.refusal:
            return found
        grounds = itertools.islice(self._grounds_of(function), depth)
        if derivative.calls and not function.calls:
            calls = [{sources.get(k, k): v for k, v in each.items()} for each in derivative.calls]
            lent = itertools.islice(_working(function, from_calls(function, calls)), 1)
            grounds = itertools.chain(lent, grounds)  # type: ignore[assignment]
        for ground in grounds:
            found += self._at(function, derivative, ground, sources)
            if any(each.is_exact for each in found):
                break
        return found

    def _grounds_of(self, function: Candidate) -> Iterator[Ground]:
        """Found as they are needed, and kept."""
        if function not in self._grounds:
            settings: Iterator[Setting] = from_calls(function, function.calls)
            if function.are_examples or not function.calls:
                kin = [c for c in self.candidates if announced_order(function.name, c.name)]
                widened = itertools.chain.from_iterable(map(with_free_values, settings))
                settings = itertools.chain(widened, guessed(function, kin))
            self._grounds[function] = [], _working(function, settings)
        known, more = self._grounds[function]
        for index in itertools.count():
            known += itertools.islice(more, int(index == len(known)))
            if index == len(known):
                return
            yield known[index]

    def _at(
        self, function: Candidate, derivative: Candidate, ground: Ground, sources: dict[str, str]
    ) -> Iterator[Trial]:
        setting, slopes = ground
        if any(False not in each.values for each in slopes):
            return
        wirings, found = [sources], list[Trial]()
        if len(derivative.required) == 1 and announced_order(function.name, derivative.name) == 1:
            wirings.append({derivative.required[0]: "result"})  # as in `sigmoid_prime(y)`
        for wiring in wirings:
            results = []
            for each in slopes:
                results.append(self._result(function, derivative, each, wiring))
                if results[-1] is None:
                    break
            is_hinted = read_name(derivative.name).order or read_name(derivative.name).is_customary
            if results[-1] is None or not (is_hinted or _is_computed(results[0], slopes[0].point)):
                continue
            if _needs_complex(setting, slopes[0], results[0]):
                for other in _working(function, iter([setting.in_complex_numbers()])):
                    yield from self._at(function, derivative, other, sources)
                return
            args = {name: source for name, source in wiring.items() if name != source}
            found = list(trials_of(function, derivative, ground, results, args))
            yield from (each for each in found if wiring is sources or each.is_exact)
            if any(each.is_exact for each in found):
                return
        if found and (symmetric := setting.with_symmetric_matrices()):
            for other in _working(function, iter([symmetric])):
                yield from (t for t in self._at(function, derivative, other, sources) if t.is_exact)

    def _result(
        self, function: Candidate, derivative: Candidate, slopes: Slopes, wiring: dict[str, str]
    ) -> Any:
        """None where it has none. A method that fails alone may need the function to run first."""
        known = slopes.point | {"result": slopes.result}
        arguments: Arguments = {name: known[at] for name, at in wiring.items() if at in known}
        key = derivative, tuple((name, _identity(each)) for name, each in arguments.items())
        if key not in self._results:
            self._results[key] = None, arguments  # kept, so that no identity is used again
            with suppress(NoResultError):
                self._results[key] = copied(derivative.runner()(arguments)), arguments
        result, _ = self._results[key]
        is_sibling = derivative.owner is not None and derivative.owner is function.owner
        if is_sibling and announced_order(function.name, derivative.name):
            owner = copied(function.owner)
            with suppress(NoResultError):
                function.runner(owner)(slopes.point)
                return derivative.runner(owner)(arguments)
        return result

    def _own_trials(self, candidate: Candidate) -> Iterator[Trial]:
        """Of a function that returns derivatives beside its value."""
        labels = telling_names(candidate.returned_names)
        wanted = {place for place, each in enumerate(labels) if place and element_order(each)}
        if not (candidate.returned_names or candidate.calls or read_name(candidate.name).order):
            return
        for ground in itertools.islice(self._grounds_of(candidate), SETTINGS if wanted else 1):
            if all(True in each.values for each in ground[1]):
                results = [each.result for each in ground[1]]
                found = list(trials_of(candidate, candidate, ground, results, {}))
                yield from found
                wanted -= {place for each in found if each.is_exact for place in each.places}
                if not wanted:
                    return


def _identity(value: object) -> object:
    if isinstance(value, np.ndarray) and value.size <= 64:
        return value.shape, value.tobytes()
    return value if isinstance(value, float) else (id(value),)


def _working(function: Candidate, settings: Iterator[Setting]) -> Iterator[Ground]:
    """The settings at which the function has values: one for each choice of shapes."""
    done = None
    for setting in settings:
        if function.refusal:
            return
        if setting.inputs is done:
            continue
        try:
            ground = setting, [Slopes(function, point) for point in setting.points]
        except NoResultError as error:
            is_shape = isinstance(error, UserCodeError) and not isinstance(error.cause, ValueError)
            done = setting.inputs if is_shape else done
            continue
        done = setting.inputs
        yield ground


def _is_computed(result: object, point: Arguments) -> bool:
    """Any function that hands its argument back is the derivative of half its square."""
    if isinstance(result, tuple):
        return any(_is_computed(each, point) for each in result)
    with suppress(NoResultError):
        own = numbers_in(result)
        given = (each for each in point.values() if isinstance(each, float | np.ndarray))
        return not any(np.array_equal(own.ravel(), np.ravel(each)) for each in given)
    return False


def _needs_complex(setting: Setting, slopes: Slopes, result: object) -> bool:
    """A complex gradient of a real function is one by a complex argument."""
    values = slopes.values[False], slopes.point[setting.variables[0]]
    is_complex = isinstance(result, np.ndarray | complex) and np.iscomplexobj(result)
    return is_complex and not setting.is_real and not any(map(np.iscomplexobj, values))


def _sources(function: Candidate, derivative: Candidate) -> dict[str, str] | None:
    """The function's parameter for each of the derivative's: by name, else by place."""
    own, names = list(function.parameters), list(derivative.parameters)
    sources = {name: name for name in names if name in own}
    for name, twin in zip(names, own, strict=False):
        if name in derivative.required and name not in sources and twin not in sources:
            sources[name] = twin
    is_named = read_name(derivative.name).order or announced_order(function.name, derivative.name)
    is_complete = sources.keys() >= set(derivative.required)
    return sources if is_complete and own and (sources or is_named) else None


def _with_rest(trial: Trial, own: list[Trial]) -> list[Trial]:
    """With the best trials for the elements that it leaves out."""
    chosen, places = [trial], trial.places
    for each in sorted(own, key=lambda each: each.rank, reverse=True) if places else ():
        if each.function is trial.function and each.places and places.isdisjoint(each.places):
            chosen.append(each)
            places |= each.places
    return chosen


def _at_the_root(trial: Trial, own: list[Trial], best: dict[Candidate, Trial]) -> Trial:
    """A Hessian is held against the function itself, since the gradient may be wrong too."""
    below = best.get(trial.function)
    if not below or trial.reading.order > 1 or below.reading.order > 1:
        return trial
    direct = [
        each
        for each in own
        if each.function is below.function
        and each.reading.order == 2
        and (each.is_exact or (each.is_named and not below.is_exact))
    ]
    return max(direct, key=lambda each: each.rank, default=trial)


def _is_reversed(trial: Trial, chosen: dict[Candidate, Trial]) -> bool:
    """An exponential is the derivative of its own derivative."""
    if trial.function is trial.derivative:
        return False
    other = chosen.get(trial.function)
    is_mutual = other is not None and other.function is trial.derivative
    is_lower = read_name(trial.label).order < read_name(trial.function.name).order
    return not trial.is_hinted and (is_lower or bool(is_mutual and other and other.is_hinted))
