"""The typed program: its text, its check, and derivatives from program to program."""

import dataclasses

import numpy as np
import pytest
from differencing import assert_close, slopes
from supported import CASES, X, function_of

from dstar_core import DstarError, real
from dstar_core.autodiff.derivatives import Wanted, derivative
from dstar_core.frontend.traces import OpenSize, trace_everywhere
from dstar_core.inputs.declarations import declare
from dstar_core.inputs.points import locate
from dstar_core.ir.text import check, printed


def program_of(f, x, kind=None):
    declaration = declare(f, None, {"x": kind or x})
    sizes = {"n": OpenSize("n", len(x))} if kind else None
    return trace_everywhere(declaration, locate(declaration, {"x": x}), sizes).program


def test_a_program_prints_with_its_types_and_conditions():
    def f(x):
        assert len(x) > 2
        tail = x[1::2]
        return np.sum(np.sin(tail))

    assert printed(program_of(f, np.ones(29), real("n"))).splitlines() == [
        "assume n >= 3",
        "x: f64[n] = input",
        "tail: f64[n // 2] = getitem(x, [1::2])",
        "%0: f64[n // 2] = sin(tail)",
        "%1: f64[] = sum(%0, [0])",
        "return %1",
    ]


def test_the_check_finds_a_wrong_type():
    program = program_of(lambda x: np.sin(x), X)
    broken = dataclasses.replace(program.output, shape=(5,))
    with pytest.raises(TypeError, match="sin"):
        check(dataclasses.replace(program, outputs=(broken,)))


def test_every_case_and_its_derivative_are_well_typed():
    checked = 0
    for case in CASES:
        try:
            program = program_of(function_of(case), X)
        except DstarError:  # it can be checked, but not generated
            continue
        check(program)
        check(derivative(program, Wanted(("vjp",))).program)
        checked += 1
    assert checked > 0.9 * len(CASES)


def test_derivatives_nest():
    def third(x):
        return np.einsum("i,ij,ik->ijk", 24 * x - np.cos(x), np.eye(6), np.eye(6))

    program = program_of(lambda x: np.sum(x**4 + np.sin(x)), X)
    for _ in range(4):
        check(program := derivative(program, Wanted(("jacobian",))).program)
    assert_close(program.output.example, slopes(third, X))
