"""Measurements as Markdown."""

import math
from statistics import geometric_mean

from benchmarks.programs.workers import DSTAR, FUNCTION


def figure(number):
    """To about three digits, and never with an exponent."""
    return f"{number:,.{max(2 - math.floor(math.log10(number)), 0)}f}"


def line(*cells):
    texts = (figure(each) if isinstance(each, float) else str(each) for each in cells)
    return f"| {' | '.join(texts)} |"


def heading(*titles):
    return f"{line(*titles)}\n{line(*['---'] * len(titles))}"


def titles_of(peers):
    ratios = (f"{tool} / dstar" for tool in peers)
    return ["Program", "dstar, ms", *ratios, "dstar / function", "First call, s", "From cache, s"]


def cells_of(found, peers):
    """Those after the program's name."""
    if DSTAR in found.missing:
        return [found.missing[DSTAR], *["-"] * (len(peers) + 3)]
    times, ours = found.seconds, found.seconds[DSTAR]
    ratios = [
        times[tool] / ours if tool in times else found.missing.get(tool, "-") for tool in peers
    ]
    cost = found.missing.get(FUNCTION) or ours / times[FUNCTION]
    return [1e3 * ours, *ratios, cost, found.first_call, found.from_cache]


def mean_of(column):
    """It says how many programs it covers, where that is not all."""
    numbers = [each for each in column if isinstance(each, float)]
    if not numbers:
        return "-"
    mean = figure(geometric_mean(numbers))
    return mean if len(numbers) == len(column) else f"{mean} ({len(numbers)} of {len(column)})"
