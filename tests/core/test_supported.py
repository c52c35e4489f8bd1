"""Every case of the table through every target, against differences at first and second order."""

import numpy as np
import pytest
from supported import (
    MARKERS,
    PAGE,
    SECTIONS,
    TARGETS,
    X,
    compiled,
    differences,
    function_of,
    listing,
)

from dstar_core import generate, rotations
from dstar_core.backends import c, rust
from dstar_core.errors import UnsupportedError

JOINED = """\
def f(x):
    flat = [np.ravel(np.asarray(case(x.copy()))) for case in cases]
    return np.array([np.sum(each * np.cos(np.arange(each.size))) for each in flat])
"""


def joined(cases):
    """One function, with a weighted sum of each case's entries."""
    return compiled(JOINED, "joined", cases=[function_of(case) for case in cases])


def generated(cases, target):
    returns = ("value", "jacobian", "hessian")
    options = {"inputs": {"x": X}, "effort": "quick", **TARGETS[target]}
    return generate(joined(cases), returns=returns, **options).function


def wrong_cases(cases, target):
    f, code = joined(cases), generated(cases, target)
    with np.errstate(all="ignore"):
        # The second is a difference of the first derivative, which is itself under test.
        wanted = f(X), differences(f), differences(lambda point: code(point)[1])
    return [
        (case, order)
        for order, (found, expected) in enumerate(zip(code(X), wanted, strict=True))
        for case, a, b in zip(cases, found, expected.reshape(found.shape), strict=True)
        if not np.allclose(a, b, 1e-6 if order else 1e-12, 1e-6 if order else 1e-12)
    ]


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("section", SECTIONS, ids=lambda section: section.title)
def test_each_target_matches_differences_or_refuses(section, target, monkeypatch):
    # dstar's own optimiser is on. The compilers' optimisers take minutes on code of this length.
    monkeypatch.setattr(c, "PORTABLE", (*c.PORTABLE, "-O0"))
    monkeypatch.setattr(c, "NATIVE", ())
    monkeypatch.setattr(rust, "OPTIMISED", ())
    if target not in section.refused_by:
        assert wrong_cases(section.cases, target) == []
        return
    for case in section.cases:
        with pytest.raises(UnsupportedError, match=section.reason):
            generate(function_of(case), inputs={"x": X}, effort="quick", **TARGETS[target])


def test_the_page_lists_the_table():
    listed = MARKERS.search(PAGE.read_text())[0]
    assert listed == listing(), "run `python tests/core/supported.py`"


def test_the_page_lists_the_rotations():
    text = PAGE.read_text()
    assert [name for name in rotations.__all__ if f"`{name}(" not in text] == []
