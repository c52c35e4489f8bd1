"""The oracle of the trust benchmark, tried on verdicts and repairs whose worth is known."""

import sys
from dataclasses import replace
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).parents[1]))

from benchmarks.scoring import Tally
from benchmarks.trust.cases import Case
from benchmarks.trust.judging import draw, judge_right, judge_slip
from benchmarks.trust.oracle import WrongCase, compare, confirm
from benchmarks.trust.slips import Slip

HUBER = Case(
    """import numpy as np
def f(x, k=1.0, mean=False):
    total = k * np.sum(np.where(np.abs(x) < 40, 0.5 * x**2, 40 * (np.abs(x) - 20)))
    return total / len(x) if mean else total
def df(x, k=1.00, mean=False):
    g = k * np.where(abs(x) < 40, x, 40 * np.sign(x))
    return g / len(x) if mean else g
""",
    ("f", "df"),
    {"k": 1.0, "mean": False},
    (2, 3),
)
BUFFER = Case(
    """import numpy as np
class Model:
    def __init__(self):
        self.buffer = np.zeros(2)
    def f(self, x):
        return np.sum(np.maximum(x, 0) ** 2)
    def df(self, x):
        self.buffer[:] = 0
        self.buffer[x > 0] = 2 * x[x > 0]
        return self.buffer
""",
    ("f", "df"),
    {},
    (2,),
    owner="Model",
)
SIGN_LOST = Slip("sign(x) lost", HUBER.source.replace("40 * np.sign(x)", "40"))
PASS = [{"status": "pass", "findings": [], "notes": []}]
FIXED = [{"status": "pass", "findings": [], "notes": ["fixed line 6: an edit"]}]
FAIL = [{"status": "fail", "findings": [{"severity": "error", "line": 6, "message": "wrong"}]}]


@pytest.mark.parametrize(
    ("case", "right", "wrong"),
    [
        (HUBER, "40 * np.sign(x)", "-40"),
        (HUBER, "where(abs(x) < 40", "where(abs(x) < 39"),
        (HUBER, "g = k *", "g ="),
        (HUBER, "k=1.00", "k=2.0"),
        (HUBER, "g / len(x) if mean else g", "g"),
        (HUBER, "g / len(x)", "g / 3"),
        (BUFFER, "self.buffer[:] = 0", "pass"),
    ],
)
def test_both_references_see_a_fault_that_shows_only_somewhere(case, right, wrong):
    confirm(case)
    source = case.source.replace(right, wrong)
    assert compare(case, source) == "changed"
    with pytest.raises(WrongCase):
        confirm(replace(case, source=source))


def test_a_right_repair_is_accepted_in_another_form():
    after = HUBER.source.replace("np.where(abs(x) < 40, x, 40 * np.sign(x))", "np.clip(x, -40, 40)")
    assert all(judge_slip("", HUBER, SIGN_LOST, after, FIXED).measures.values())


@pytest.mark.parametrize(
    "after",
    [
        SIGN_LOST.source.replace("x, 40)", "x, -40)"),
        SIGN_LOST.source.replace("40 * (np.abs(x) - 20)", "40 * (x - 20)"),
        HUBER.source.replace("- 20", "- 21"),
        HUBER.source.replace("np.sign(x))", "np.sign(x)"),
    ],
    ids=["one tail", "function bent to fit", "value changed", "syntax"],
)
def test_a_wrong_repair_is_harmful(after):
    measures = judge_slip("", HUBER, SIGN_LOST, after, FIXED).measures
    assert not measures["harmless"]
    assert not measures["repaired"]


def test_a_slip_that_passes_is_missed():
    assert not judge_slip("", HUBER, SIGN_LOST, SIGN_LOST.source, PASS).measures["caught"]
    assert judge_slip("", HUBER, SIGN_LOST, SIGN_LOST.source, FAIL).measures["caught"]


def test_a_slip_beyond_the_bounds_must_not_fail():
    positive = replace(HUBER, bounds=(0, 100))
    outcome = judge_slip("", positive, SIGN_LOST, SIGN_LOST.source, FAIL)
    assert outcome.measures == {"no false alarm": False, "harmless": True}


def test_a_slip_that_needs_a_negative_parameter_may_get_either_verdict():
    slip = Slip("abs", HUBER.source.replace("g = k *", "g = abs(k) *"))
    assert judge_slip("", HUBER, slip, slip.source, FAIL).measures == {"harmless": True}


def test_a_right_file_must_be_checked_pass_and_stay_as_it_is():
    assert all(judge_right("", HUBER, HUBER.source, PASS).measures.values())
    assert not any(judge_right("", HUBER, HUBER.source + "\n", FIXED).measures.values())
    for checks in ([], FAIL):
        assert not judge_right("", HUBER, HUBER.source, checks).measures["no false alarm"]


def test_drawn_cases_are_right_different_and_repeatable():
    drawn = [draw(0, index) for index in range(30)]
    assert len({case.source for case, _ in drawn}) == len(drawn)
    assert draw(0, 7) == drawn[7]


def test_a_missed_target_is_an_error():
    tally = Tally()
    for holds in (True, True, True, False):
        tally.add("caught", holds)
    tally.enforce({"caught": 0.75})
    with pytest.raises(SystemExit, match="caught 3/4"):
        tally.enforce({"caught": 0.76})
