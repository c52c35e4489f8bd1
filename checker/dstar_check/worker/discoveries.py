"""Gathering the unmarked pairs of a file: from its calls, names, rules and values."""

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from dstar_check.codes import Code
from dstar_check.discovery import Guess, guesses_in
from dstar_check.discovery.acts import acting
from dstar_check.discovery.blanks import blank_of
from dstar_check.discovery.groups import Group, groups_in
from dstar_check.discovery.guess import RULE
from dstar_check.discovery.reader import Reader, UnreadableError
from dstar_check.discovery.rules import rules_in
from dstar_check.discovery.words import announced_order
from dstar_check.loader.importer import Importer, Loaded
from dstar_check.pairing import ELEMENTS, Match
from dstar_check.results import Result
from dstar_check.subjects.guesses import readings_of
from dstar_check.subjects.pairs import Pair
from dstar_check.worker import rules
from dstar_check.worker.errors import catching
from dstar_check.worker.examples import Examples
from dstar_check.worker.products import PRODUCTS, at_examples
from dstar_check.worker.survey import Survey
from dstar_core.source.definitions import definition_of, innermost
from dstar_core.source.text import line_span

# Each group has its own run of numbers, so that one which stops the worker moves no other's.
GROUP_NUMBERS = 4000


@dataclass
class Discoveries:
    """Each step is taken by itself, so that one which raises or hangs loses no other."""

    importer: Importer
    loaded: Loaded
    marked: list[Pair]
    skip: list[int]  # these have their results, and reading one may stop the worker
    begin: Callable[[int, Result], None]
    asked: Sequence[Sequence[str]] | None = None  # as in the options of a check
    sources: dict[int, Guess] = field(default_factory=dict)  # of the pairs that the text suggests
    readings: dict[int, list[Pair]] = field(default_factory=dict)
    lost: dict[int, tuple[Result, Result]] = field(default_factory=dict)  # a blank and its error

    def __post_init__(self) -> None:
        guesses = enumerate(guesses_in(self.loaded.tree), len(self.marked))
        self._guesses = {n: each for n, each in guesses if self._is_asked(each.names[1])}
        self.sources |= self._guesses
        self._marked = {_identity(pair.derivative) for pair in self.marked}
        self._read_guesses()
        self._ruled = self._read_rules()
        examples = Examples(self.importer, self.loaded)
        for number, guess in self._guesses.items() if self.asked is not None else ():
            if number in self.readings and not guess.call and guess.returns in PRODUCTS:
                self.begin(number, blank_of(guess, self.loaded.file))
                self.readings[number] = at_examples(guess, self.readings[number], examples)
        for index, group in enumerate(groups_in(self.loaded.tree), 1):
            own = self._narrowed(group) if self.asked else group
            if own and not (group.owner and group.owner.name in self._ruled):
                self._survey(len(self.marked) + index * GROUP_NUMBERS, own, examples)
        self.readings = dict(sorted(self.readings.items()))

    def _is_asked(self, derivative: str) -> bool:
        return not self.asked or any(derivative == each for _, each in self.asked)

    def _narrowed(self, group: Group) -> Group | None:
        """With only the functions of the pairs that were asked for, and that no call settles.

        An empty name stands for any function.
        """
        called = {g.names[1] for n, g in self._guesses.items() if g.call and n in self.readings}
        pairs = [
            [name.rpartition(".")[2] for name in (function, derivative)]
            for function, derivative in self.asked or ()
            if derivative not in called and derivative.rpartition(".")[0] == group.prefix[:-1]
        ]
        if not group.owner:  # a class may inherit its derivative
            pairs = [each for each in pairs if any(m.name == each[1] for m in group.members)]
        members = [
            each
            for each in group.members
            if any(
                f in ("", each.name) or d == each.name or announced_order(each.name, d)
                for f, d in pairs
            )
        ]
        return replace(group, members=members) if members else None

    def _read_guesses(self) -> None:
        file, guesses = self.loaded.file, self._guesses
        known: set[tuple[object, object]] = set()
        errors: dict[int, Result] = {}
        reported: set[str] = set()
        # A call says more than a name does, so it wins.
        for number, guess in sorted(guesses.items(), key=lambda each: each[1].call is None):
            if number in self.skip:
                reported |= {guess.names[1]}
                continue
            self.begin(number, blank_of(guess, file))
            span = line_span(file, guess.line)
            with catching(partial(errors.__setitem__, number), span, loading=True):
                pairs = readings_of(guess, Reader(guess, self.loaded), span)
                for pair in pairs[:1]:
                    own = innermost(pair.function), innermost(pair.derivative)
                    is_taken = guess.call is None and (
                        guess.names[1] in reported or any(own[1] is each for _, each in known)
                    )
                    if not (own in known or is_taken or _identity(own[1]) in self._marked):
                        known.add(own)
                        self._refuse_acts(pair)
                        self.readings[number] = pairs
        reported |= {pairs[0].names[1] for pairs in self.readings.values()}
        for number, error in errors.items():
            guess = guesses[number]
            # A method may be seen both in a call and by its name.
            if not (guess.names[1] in reported and (guess.owner or guess.call is None)):
                reported.add(guess.names[1])
                self.lost[number] = blank_of(guess, file), error

    def _refuse_acts(self, pair: Pair) -> None:
        acts = {_place(node): how for node, how in acting(self.loaded.tree).items()}
        for name, function in zip(pair.names, (pair.function, pair.derivative), strict=True):
            own = definition_of(innermost(function))
            if own and own.file == self.loaded.file and (how := acts.get(_place(own.node))):
                raise UnreadableError(f"`{name}` {how}, and so is not run")

    def _read_rules(self) -> set[str]:
        """A framework says what its rule means, so that replaces any guess. A mark wins."""
        file, ruled = self.loaded.file, set[str]()
        marked = {innermost(pair.derivative) for pair in self.marked}
        guessed = {number: innermost(own[0].derivative) for number, own in self.readings.items()}
        for place, rule in enumerate(rules_in(self.loaded.tree)):
            first = rules.FIRST_NUMBER + place * rules.NUMBERS
            blank = Result(file, rule.line, rule.function, rule.derivative, "error")
            source = Guess(rule.function, rule.derivative, rule.line, convention=RULE)
            if not self._is_asked(rule.derivative):
                continue
            if first in self.skip:
                ruled.add(rule.name)
                continue
            self.begin(first, blank)
            with catching(partial(self._lose, first, blank), line_span(file, rule.line), True):
                for number, pair in enumerate(rules.pairs_of(rule, self.loaded), first + 1):
                    ruled.add(rule.name)
                    if (own := innermost(pair.derivative)) not in marked:
                        self._marked.add(_identity(own))
                        self.readings[number], self.sources[number] = [pair], source
                        for replaced in (n for n, each in guessed.items() if each is own):
                            self.readings.pop(replaced, None)
        return ruled

    def _lose(self, number: int, blank: Result, error: Result) -> None:
        self.lost[number] = blank, error

    def _survey(self, first: int, group: Group, examples: Examples) -> None:
        file = self.loaded.file
        blank = Result(file, group.line, None, group.title(file), "error")
        if first in self.skip or self._is_settled(group):
            return
        self.begin(first, blank)
        with catching(partial(self._lose, first, blank), line_span(file, group.line), loading=True):
            survey = Survey(group, examples, partial(self.begin, first, blank))
            for number, guess in self._guesses.items():
                if (own_names := survey.stopped & set(guess.names)) and number in self.readings:
                    del self.readings[number]
                    reason = f"`{min(own_names)}` acts outside the process, and so was stopped"
                    error = Result.error(line_span(file, guess.line), Code.CANNOT_LOAD, reason)
                    self._lose(number, blank_of(guess, file), error)
            names = [group.prefix + each.name for each in group.members]
            names += [name for name in survey.matches if name not in names]
            for name, own in survey.matches.items():
                for number, match in enumerate(own, first + 1 + ELEMENTS * names.index(name)):
                    if self._is_asked(name):
                        self._add(number, match)
            for each in (each for each in survey.unreached() if self._is_asked(each.derivative)):
                number = first + 1 + ELEMENTS * names.index(each.derivative)
                is_rule = each.derivative in self._ruled or each.function in self._ruled
                if not (is_rule or self._is_known(each.derivative)) and number not in self.skip:
                    error = Result.error(line_span(file, each.line), Code.CANNOT_LOAD, each.reason)
                    unmet = Result(file, each.line, each.function, each.derivative, "error")
                    self.lost[number] = unmet, error

    def _is_settled(self, group: Group) -> bool:
        """Whether its pairs are those of a call, so that a function need not be entered again."""
        called = {each.names[1] for each in self._guesses.values() if each.scope is group.scope}
        return bool(group.scope) and called >= {each.name for each in group.announced}

    def _is_known(self, derivative: str) -> bool:
        pairs = [*self.marked, *(each[0] for each in self.readings.values())]
        names = [each.names for each in pairs] + [each.names for each in self._guesses.values()]
        return any(derivative == each for _, each in names)

    def _add(self, number: int, match: Match) -> None:
        """A mark or a call wins. A guess from names is refined, and keeps its number."""
        identity = _identity(match.derivative)
        if identity in self._marked:
            return
        for own, guess in self._guesses.items():
            pairs = self.readings.get(own, [])
            is_same = guess.names[1] == match.names[1]
            is_same |= bool(guess.call and pairs) and _identity(pairs[0].derivative) == identity
            if is_same and (pairs or own in self.skip):
                if pairs and _may_refine(guess):
                    # A custom knows the ranges of its parameters.
                    is_second = match.is_guess or guess.convention != "names"
                    self.readings[own] = [*pairs, match] if is_second else [match]
                return
            if is_same and own in self.lost:
                if not guess.obstacle and (match.is_exact or not match.doubt):
                    del self.lost[own]
                    self.readings[own] = [match]
                return
        self.readings[number] = [match]


def _may_refine(guess: Guess) -> bool:
    return guess.call is None and guess.returns in ("jacobian", "hessian")


def _place(node: ast.AST) -> tuple[int, int]:
    return getattr(node, "lineno", 0), getattr(node, "col_offset", 0)


def _identity(function: object) -> object:
    """The same for a nested function that is defined twice."""
    plain = innermost(function)
    code = getattr(plain, "__code__", None)
    return (code.co_filename, code.co_firstlineno, code.co_name) if code else id(plain)
