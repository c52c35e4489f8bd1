"""Running both sides of branches: what the code from `source.forking` calls."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from dstar_core.arrays.traced import Traced
from dstar_core.frontend.loops import Rolling
from dstar_core.frontend.places import UNBOUND, variables
from dstar_core.frontend.states import History, State
from dstar_core.frontend.tolerances import is_tolerance
from dstar_core.source.rewriter import Site

MOST_NESTED = 100
UNMARKED_SOLVER = (
    "a loop that ends on a tolerance cannot be differentiated; if it solves an equation, put it "
    "in a function of its own and mark that with `implicit(residual)`"
)


class Jump(BaseException):
    """The side that was running has ended."""


class Frame:
    """One call of a function."""

    def __init__(self, history: History) -> None:
        self.history, self.entry = history, history.path
        self.returned: list[State] = []
        self.waiting = 0  # open forks, and states that wait for the end of a loop
        self.is_alive = True
        self.is_rolling = False  # whether the innermost loop that can be left stays a loop

    def fork(self, site: Site, test: object, names: tuple[str, ...]) -> "Fork":
        fork = Fork(self, site, test, names)
        if fork.is_open:
            fork.open(variables(names))
        return fork

    def loop(self, names: tuple[str, ...], rolling: Rolling | None = None) -> "Loop":
        return (
            RolledLoop(self, names, rolling) if rolling and rolling.is_rolled else Loop(self, names)
        )

    def mark(self) -> tuple[int, int, int]:
        return len(self.history.path), self.waiting, len(self.returned)

    def rejoined(self, mark: tuple[int, int, int]) -> None:
        """If no side has been set aside since the mark, every run that does not raise is here."""
        if mark[1:] == self.mark()[1:]:
            self.history.granted |= {id(each): each for each in self.history.path[mark[0] :]}

    def returning(self, value: object) -> object:
        if not (self.waiting or self.returned):
            self.history.path = self.entry
            return value
        self.returned.append(self.history.state([value]))
        raise Jump

    def raising(self, exception: Callable[[], object]) -> None:
        """A side that raises is taken to be outside the domain, unless a handler waits for it."""
        if self.waiting or self.returned:
            if self.history.caught:
                raised = exception()
                self.history.may_raise(raised if isinstance(raised, type) else type(raised))
            raise Jump

    def died(self) -> None:
        self.is_alive = False

    def result(self) -> object:
        """To fall off the end, where other sides return a value, counts as raising."""
        has_values = any(state.values[0] is not None for state in self.returned)
        values: Any = [None] if self.is_alive and not has_values else None
        for state in reversed(self.returned):
            values = self.history.merge(state, values)
        if values is None:
            raise self.history.recorder.refusal("every side of a branch raises an exception")
        self.history.path = self.entry
        return values[0]


class Fork:
    """One run of an `if`, of a conditional expression, or of `and` or `or`."""

    def __init__(self, frame: Frame, site: Site, test: Any, names: tuple[str, ...] = ()) -> None:
        self.frame, self.history, self.site, self.names = frame, frame.history, site, names
        recorder = self.history.recorder
        recorder.site, self.value = site, test
        self.is_open = type(test) is Traced and test.example.size == 1
        if self.is_open:
            test = test.item() if test.dtype == bool else test.item() != 0
            self.test, self.is_open = test.instruction, not recorder.is_assumed(test)
        self.first = self.is_open or bool(test)
        self.second = self.is_open or not self.first
        self.is_alive = True

    def open(self, values: list[object]) -> None:
        history = self.history
        if self.site.ends_loop and not self.frame.is_rolling and is_tolerance(self.test):
            raise history.recorder.refusal(UNMARKED_SOLVER)
        if len(history.path) > MOST_NESTED and self.frame.entry:
            raise history.recorder.refusal(
                "a recursion that ends on an argument cannot be unrolled"
            )
        self.before, self.mark = history.state(values), self.frame.mark()
        self.frame.waiting += 1
        history.path += ((self.test, True),)

    def died(self) -> None:
        if not self.is_open:
            raise Jump
        self.is_alive = False

    def switch(self, values: list[object] | None = None) -> list[object]:
        values = variables(self.names) if values is None else values
        self.taken = self.history.state(values) if self.is_alive else None
        restored, self.is_alive = self.history.resume(self.before), True
        self.history.path += ((self.test, False),)
        return restored

    def join(self, values: list[object] | None = None) -> list[object]:
        values = variables(self.names) if values is None else values
        self.frame.waiting -= 1
        self.history.recorder.site = self.site
        if self.taken:
            values = self.history.merge(self.taken, values if self.is_alive else None)
        elif not self.is_alive:
            raise Jump
        self.frame.rejoined(self.mark)
        return values


class Loop:
    """One run of a loop that `break`, `continue` or `return` may leave."""

    def __init__(self, frame: Frame, names: tuple[str, ...]) -> None:
        self.frame, self.names, self.is_alive = frame, names, True
        self.continued: list[State] = []
        self.broken: list[State] = []
        self.was_rolling, frame.is_rolling = frame.is_rolling, False
        self.mark = frame.mark()

    def leave(self, is_break: bool) -> None:
        state = self.frame.history.state(variables(self.names))
        (self.broken if is_break else self.continued).append(state)
        self.frame.waiting += 1
        raise Jump

    def died(self) -> None:
        self.is_alive = False

    def next(self) -> list[object]:
        return self._living(self._gathered(self.continued, self._own(variables(self.names))))

    def end(self) -> list[object]:
        self.frame.is_rolling = self.was_rolling
        return self._living(self._gathered(self.broken, self._own(variables(self.names))))

    def _own(self, present: list[object]) -> list[object] | None:
        return present if self.is_alive else None

    def _gathered(self, states: list[State], values: list[object] | None) -> list[object] | None:
        while states:
            self.frame.waiting -= 1
            values = self.frame.history.merge(states.pop(), values)
        return values

    def _living(self, values: list[object] | None) -> list[object]:
        if values is None:
            raise Jump
        self.is_alive = True
        self.frame.rejoined(self.mark)
        return values


class RolledLoop(Loop):
    """All sides meet at the end of the step, and the state tells how each came there."""

    def __init__(self, frame: Frame, names: tuple[str, ...], rolling: Rolling) -> None:
        super().__init__(frame, names)
        self.rolling, self.earlier = rolling, len(frame.returned)
        frame.is_rolling = True
        frame.waiting += 1  # so that even a `return` under no branch waits

    def next(self) -> list[object]:
        frame, rolling, present = self.frame, self.rolling, variables(self.names)
        history = frame.history
        values = self._gathered(self.continued, self._own(present))
        rolling.goes_on = values is not None and history.all_of(history.path[len(rolling.within) :])
        values = self._gathered(self.broken, values)
        outcome: Any = None if values is None else [False, UNBOUND]
        while len(frame.returned) > self.earlier:
            state = frame.returned.pop()
            outcome = history.merge(replace(state, values=[True, *state.values]), outcome)
            rolling.returned = outcome
        if outcome is None:
            frame.waiting -= 1
            raise Jump
        history.path, self.is_alive = rolling.within, True
        return present if values is None else values

    def part(self, has_else: bool) -> None:
        """After the last step, the sides that returned or broke go their own ways again."""
        frame, rolling = self.frame, self.rolling
        frame.waiting -= 1
        frame.is_rolling = self.was_rolling
        if rolling.returned:
            has_returned, value = rolling.returned
            frame.returned.append(self._set_aside(has_returned, True, [value]))
        if has_else and rolling.running:
            self.broken.append(self._set_aside(rolling.goes_on, False, variables(self.names)))
            frame.waiting += 1

    def _set_aside(self, test: Traced, outcome: bool, values: list[object]) -> State:
        history = self.frame.history
        state = replace(history.state(values), path=(*history.path, (test.instruction, outcome)))
        history.path += ((test.instruction, not outcome),)
        return state
