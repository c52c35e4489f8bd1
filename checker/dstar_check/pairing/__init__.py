"""Deciding by their values which callable is the derivative of which."""

from collections.abc import Sequence

from dstar_check.pairing.candidates import Candidate
from dstar_check.pairing.matches import Match
from dstar_check.pairing.readings import ELEMENTS
from dstar_check.pairing.search import Search
from dstar_core.errors import Span

__all__ = ["ELEMENTS", "Candidate", "Match", "Search", "pairs_among"]


def pairs_among(candidates: Sequence[Candidate], span: Span) -> list[Match]:
    """One pair for each derivative, be it right or one with a fault.

    The candidates run on copies of their objects and arguments. Pass the result of checking a pair
    through `checks.guesses.with_benefit_of_doubt`, since nobody has said that it is one.
    """
    search = Search(candidates, span)
    return [pair for own in search.matches().values() for pair in own]
