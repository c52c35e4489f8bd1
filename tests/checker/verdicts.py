"""Verdicts without blame or repair, for right derivatives and spoiled copies of them."""

import functools

import numpy as np

from dstar_check.checks.check import Check, Options
from dstar_check.subjects.pairs import pair_of
from dstar_core.source.text import line_span


def verdict(function, derivative, **options):
    pair = pair_of(line_span(__file__, 1), function, derivative, **options)
    return Check(pair, Options()).result(blame=False)


def enlarged(value):
    if isinstance(value, dict):
        return {key: enlarged(each) for key, each in value.items()}
    if isinstance(value, tuple | list):
        items = [*value[:-1], enlarged(value[-1])]
        return type(value)(*items) if hasattr(value, "_fields") else type(value)(items)
    return value * 1.02


def spoiled(derivative):
    """The same, but the last thing that it returns is 2% too large."""

    @functools.wraps(derivative)
    def wrong(*args, **kwargs):
        return enlarged(derivative(*args, **kwargs))

    return wrong


def assert_tells_apart(function, right, wrong=None, **options):
    result = verdict(function, right, **options)
    assert result.status == "pass", [each.message for each in result.findings]
    result = verdict(function, wrong or spoiled(right), **options)
    assert result.status == "fail", [each.message for each in result.findings]
    assert result.findings[0].code in ("wrong-derivative", "wrong-value")


def opaque(function):
    """The same function, which only differences can judge."""

    @functools.wraps(function)
    def untraceable(*args):
        return function(
            *(np.frombuffer(np.asarray(a).tobytes()).reshape(np.shape(a)) for a in args)
        )

    return untraceable
