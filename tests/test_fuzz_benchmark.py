"""The fuzzer's oracle on known derivatives, and its verdicts on planted ones."""

import shutil
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from scipy import special

import dstar_core

sys.path.append(str(Path(__file__).parents[1]))

from benchmarks.fuzz import __main__ as command
from benchmarks.fuzz.findings import Outcome, Verdict
from benchmarks.fuzz.oracle import Oracle
from benchmarks.fuzz.points import Point, draw_points
from benchmarks.fuzz.programs import Function, Options, Program, draw, load
from benchmarks.fuzz.reproductions import reproduction
from benchmarks.fuzz.verdicts import judge, oracle_at, shrink

Plant = Callable[[Function], None]

ONE = np.ones(1)
SQUARES = Program(("s = s * 1.0", "u = u[::-1][::-1]"), "u @ u", Options(size=None))


def softplus(x: Any) -> Any:
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


@pytest.fixture
def plant(monkeypatch: pytest.MonkeyPatch) -> Plant:
    """Makes `generate` hand over the given function, whatever it is asked."""

    def planted(function: Function) -> None:
        made = type("Made", (), {"function": staticmethod(function)})
        monkeypatch.setattr(dstar_core, "generate", lambda *_, **__: made)

    return planted


def outcome_of(program: Program) -> Outcome:
    return judge(program, draw_points(program, 0, 0))


@pytest.mark.parametrize("dtype", [np.float64, np.longdouble])
@pytest.mark.parametrize(
    ("function", "x", "slope", "curvature"),
    [
        (np.sin, 0.7, np.cos(0.7), -np.sin(0.7)),
        (np.log, 2.0, 0.5, -0.25),
        (lambda x: x**5, -3.0, 405.0, -540.0),
        (softplus, 0.0, 0.5, 0.25),
        (lambda x: 1 / (1 + np.exp(-x)), -800.0, 0.0, 0.0),
    ],
)
def test_the_oracle_gives_known_derivatives(
    function: Function, x: float, slope: float, curvature: float, dtype: Any
) -> None:
    oracle = Oracle(function, np.array([x]), dtype)
    for order, true in enumerate((slope, curvature), start=1):
        estimate = oracle.along(ONE, order)
        assert estimate is not None
        assert abs(estimate.value - true) <= estimate.error
        assert estimate.allowed <= 1e-4 * (1 + abs(true))


def test_the_oracle_gives_a_mixed_derivative() -> None:
    oracle = Oracle(lambda x: special.erf(x[0]) * x[1] ** 2, np.array([0.0, 3.0]), np.float64)
    estimate = oracle.mixed(*np.eye(2))
    assert estimate is not None
    assert estimate.value == pytest.approx(12 / np.sqrt(np.pi), rel=1e-7)


@pytest.mark.parametrize(
    ("function", "order"),
    [
        (np.abs, 1),
        (np.floor, 1),
        (np.sqrt, 1),
        (lambda x: x * abs(x), 2),
        (lambda x: np.sin(1e9 * x), 1),
    ],
)
def test_the_oracle_leaves_a_kink_undecided(function: Function, order: int) -> None:
    assert Oracle(function, np.zeros(1)).along(ONE, order) is None


def test_programs_depend_on_seed_and_number_alone_and_nearly_all_run() -> None:
    programs = [draw(5, number) for number in range(300)]
    assert programs[::-1] == [draw(5, number) for number in reversed(range(300))]
    defined = [oracle_at(p, load(p.source), draw_points(p, 5, 0)[1]).defined for p in programs]
    assert np.mean(defined) > 0.95


@pytest.mark.parametrize(
    ("derivative", "verdict"),
    [
        (lambda x: 2 * x, Verdict.RIGHT),
        (lambda x: 2.0001 * x, Verdict.WRONG),
        (lambda x: 2 * x * (np.arange(len(x)) != 130), Verdict.WRONG),
        (lambda x: np.where(x < -2, np.nan, 2 * x), Verdict.WRONG),
        (lambda x: 2 * x[None], Verdict.WRONG),
        (lambda x: x + x[:50], Verdict.CRASHED),
        (lambda x: x + x.reshape(-1, 2).ravel(), Verdict.CRASHED),
    ],
)
def test_a_planted_derivative_gets_its_verdict(
    plant: Plant, derivative: Function, verdict: Verdict
) -> None:
    plant(derivative)
    assert outcome_of(SQUARES).finding.verdict is verdict


def test_a_stated_condition_on_sizes_is_no_fault(plant: Plant) -> None:
    def derivative(x: Any) -> Any:
        if len(x) < 3:
            raise ValueError("this code needs n >= 3")
        return 2 * x

    plant(derivative)
    assert {each.verdict for each in outcome_of(SQUARES).points} == {
        Verdict.REJECTED,
        Verdict.RIGHT,
    }


@pytest.mark.parametrize(("tied", "verdict"), [(True, Verdict.WARNED), (False, Verdict.WRONG)])
def test_a_warning_excuses_only_a_tie(plant: Plant, tied: bool, verdict: Verdict) -> None:
    def derivative(x: Any) -> Any:
        warnings.warn("the slope at a tie may be wrong", stacklevel=1)
        return x + 1

    plant(derivative)
    point = Point(np.zeros(2), {}, tied=tied)
    assert judge(SQUARES, [point]).finding.verdict is verdict


def test_a_reproduction_fails_until_the_derivative_is_mended(plant: Plant) -> None:
    plant(lambda x: 2 * x * (np.arange(len(x)) < 40))
    outcome = shrink(outcome_of(SQUARES))
    assert "by x[40]" in outcome.finding.detail
    assert len(outcome.program.statements) == 1
    script = reproduction(outcome.program, outcome.finding)
    with pytest.raises(AssertionError):
        exec(script, {})
    plant(lambda x: 2 * x)
    exec(script, {})


def test_the_command_fails_on_a_wrong_result(
    plant: Plant, monkeypatch: pytest.MonkeyPatch, capsys: pytest.CaptureFixture[str]
) -> None:
    monkeypatch.setattr(command, "draw", lambda *_: SQUARES)
    monkeypatch.setattr(sys, "argv", ["fuzz", "--count", "2"])
    plant(lambda x: 2 * x)
    command.main()
    plant(lambda x: 3 * x)
    with pytest.raises(SystemExit, match="2 wrong"):
        command.main()
    assert "# program 1 (general) wrong" in capsys.readouterr().out


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_a_slice_of_compiled_programs_is_right() -> None:
    verdicts = [command.run(3, True, number)[0].finding.verdict for number in range(5)]
    assert set(verdicts) <= {Verdict.RIGHT, Verdict.REFUSED}
    assert verdicts.count(Verdict.RIGHT) >= 4
