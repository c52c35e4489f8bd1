"""Loops too long to trace step by step. The limits are lowered, so that the loops can be short."""

import pytest
from checking import check_source, fixed

from dstar_check.blame import evidence
from dstar_check.verdict import simulations, symbolic

pytestmark = pytest.mark.thorough

PENDULUMS = """\
import numpy as np

def loss(k):
    x, v = np.linspace(0.1, 1.0, len(k)), np.zeros(len(k))
    for _ in range(200):
        v = v + 0.01 * (-k * np.sin(x) + 0.3 * (np.roll(x, 1) - x))
        x = x + 0.01 * v
    return np.sum(x**2)

# dstar: derivative_of(loss, inputs={"k": real(30, low=1, high=2)})
def gradient(k):
    x, v = np.linspace(0.1, 1.0, len(k)), np.zeros(len(k))
    xs = []
    for _ in range(200):
        xs.append(x)
        v = v + 0.01 * (-k * np.sin(x) + 0.3 * (np.roll(x, 1) - x))
        x = x + 0.01 * v
    x_bar, v_bar, k_bar = 2 * x, np.zeros(len(k)), np.zeros(len(k))
    for i in range(199, -1, -1):
        v_bar = v_bar + 0.01 * x_bar
        k_bar -= 0.01 * np.sin(xs[i]) * v_bar
        x_bar = x_bar + 0.01 * (0.3 * (np.roll(v_bar, -1) - v_bar) - k * np.cos(xs[i]) * v_bar)
    return k_bar
"""
UNTRACEABLE = PENDULUMS.replace(
    "def loss(k):\n", "def loss(k):\n    k = np.frombuffer(k.tobytes())\n"
)


@pytest.fixture(autouse=True)
def lower_limits(monkeypatch):
    monkeypatch.setattr(symbolic, "MAX_INSTRUCTIONS", 500)
    monkeypatch.setattr(simulations, "LONG_RUN", 100)
    monkeypatch.setattr(simulations, "WORK", 2500)


@pytest.mark.parametrize(
    ("text", "oracles"), [(PENDULUMS, ["symbolic", "numeric"]), (UNTRACEABLE, ["numeric"])]
)
def test_a_right_adjoint_passes(tmp_path, text, oracles):
    [result] = check_source(tmp_path, text)
    assert (result.status, result.oracles, result.findings) == ("pass", oracles, [])


@pytest.mark.parametrize("text", [PENDULUMS, UNTRACEABLE], ids=["exact", "differences"])
def test_a_fault_in_the_body_is_repaired(tmp_path, text):
    [result] = check_source(tmp_path, text.replace("- k * np.cos", "+ k * np.cos"))
    [finding] = result.findings
    assert result.status == "fail"
    assert fixed(tmp_path, finding) == text


def test_one_entry_that_is_slightly_off_fails(tmp_path):
    text = PENDULUMS.replace("    return k_bar", "    k_bar[17] *= 1.00001\n    return k_bar")
    [result] = check_source(tmp_path, text)
    assert (result.status, result.findings[0].line) == ("fail", 23)


def test_what_cutting_breaks_is_not_repaired(tmp_path, monkeypatch):
    monkeypatch.setattr(evidence, "WORK", 10_000_000)
    text = PENDULUMS.replace("np.sin(xs[i])", "np.sin(xs[i - 200])")
    [result] = check_source(tmp_path, text.replace("= 2 * x,", "= -2 * x,"))
    [finding] = result.findings
    assert result.status == "fail"
    assert finding.fix is None or fixed(tmp_path, finding) == text


@pytest.mark.parametrize(
    ("returns", "parameter", "result"),
    [("jvp", "dk", "k_bar @ dk"), ("vjp", "weight", "weight * k_bar")],
)
def test_products_have_the_exact_reference_too(tmp_path, returns, parameter, result):
    text = (
        PENDULUMS.replace("(loss, ", f'(loss, returns="{returns}", ')
        .replace("gradient(k)", f"product(k, {parameter})")
        .replace("return k_bar", f"return {result}")
    )
    [right] = check_source(tmp_path, text)
    [wrong] = check_source(tmp_path, text.replace("= 2 * x,", "= 2.002 * x,"), "wrong.py")
    assert (right.status, wrong.status) == ("pass", "fail")
    assert "symbolic" in right.oracles
