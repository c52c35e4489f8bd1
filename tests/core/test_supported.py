"""Every case of the table through every target, against differences at first and second order."""

import itertools
from dataclasses import replace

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
from toolchains import available

from dstar_core import generate, rotations
from dstar_core.backends import c, rust
from dstar_core.errors import UnsupportedError
from dstar_core.generation import scalar_code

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


def in_scalar_targets(cases, targets, monkeypatch):
    """The search takes long, and is the same for all of these. So one result is printed in each."""
    printed, given = scalar_code.printed, []
    monkeypatch.setattr(scalar_code, "printed", lambda *each: given.extend(each) or printed(*each))
    generated(cases, "python")
    request, *rest = given
    return {each: printed(replace(request, target=each), *rest).function for each in targets}


def wrong_cases(cases, code):
    f = joined(cases)
    with np.errstate(all="ignore"):
        # The second is a difference of the first derivative, which is itself under test.
        wanted = f(X), differences(f), differences(lambda point: code(point)[1])
    return [
        (case, order)
        for order, (found, expected) in enumerate(zip(code(X), wanted, strict=True))
        for case, a, b in zip(cases, found, expected.reshape(found.shape), strict=True)
        if not np.allclose(a, b, 1e-6 if order else 1e-12, 1e-6 if order else 1e-12)
    ]


def sections_for(*targets):
    return pytest.mark.parametrize(
        ("section", "target"),
        [
            pytest.param(section, target, id=f"{section.title}-{target}")
            for section in SECTIONS
            for target in targets
            if target not in section.refused_by
        ],
    )


@sections_for("python")
@pytest.mark.thorough
def test_each_scalar_target_matches_differences(section, target, monkeypatch):
    # dstar's own optimiser is on. The compilers' optimisers take minutes on code of this length.
    monkeypatch.setattr(c, "PORTABLE", (*c.PORTABLE, "-O0"))
    monkeypatch.setattr(c, "NATIVE", ())
    monkeypatch.setattr(rust, "OPTIMISED", ())
    targets = [each for each in (target, "numpy", *available()) if each not in section.refused_by]
    codes = in_scalar_targets(section.cases, targets, monkeypatch)
    assert {t: wrong_cases(section.cases, codes[t]) for t in targets} == {t: [] for t in targets}


@sections_for("staged", "arrays")
@pytest.mark.thorough
def test_array_code_matches_differences(section, target):
    assert wrong_cases(section.cases, generated(section.cases, target)) == []


@pytest.mark.parametrize("section", [s for s in SECTIONS if s.refused_by], ids=lambda s: s.title)
def test_the_other_targets_refuse(section):
    for target, case in itertools.product(section.refused_by, section.cases):
        with pytest.raises(UnsupportedError, match=section.reason):
            generate(function_of(case), inputs={"x": X}, effort="quick", **TARGETS[target])


def test_the_page_lists_the_table():
    listed = MARKERS.search(PAGE.read_text())[0]
    assert listed == listing(), "run `python tests/core/supported.py`"


def test_the_page_lists_the_rotations():
    text = PAGE.read_text()
    assert [name for name in rotations.__all__ if f"`{name}(" not in text] == []
